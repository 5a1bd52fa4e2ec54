package dev.larder.it.exports;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Client;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** However the server makes a file, it gets the ACL that a local create would give it. */
class AclInheritanceIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void newFilesInheritFromTheirDirectoryAndNeverFromTheStateDirectory() {
    Filesystem.EXT4.mount(rig, "disk");
    Path state = rig.dir("disk/state");
    rig.shell()
        .ok(
            """
        cd disk; mkdir -p export/{team,plain,local-team,local-plain}
        setfacl -d -m u:4321:rwx state
        setfacl -d -m g:1234:rwx,o::- export/team export/local-team
        """);
    Server server =
        rig.serve(
            "server", rig.dir("disk/export"), state, rig.scratch().resolve("key"), Launch.DEFAULT);
    Site site = Site.alone(rig, server, Launch.DEFAULT);
    site.program()
        .run(
            """
        os.umask(0o007)
        def fill(directory):
            (directory / "small").write_bytes(b"small")
            (directory / "large").write_bytes(noise(6 * MIB))
            os.close(os.open(directory / "setgid", O_WRONLY | O_CREAT, 0o2660))
            os.mkfifo(directory / "fifo")
            (directory / "sub").mkdir()
            (directory / "sub/below").write_bytes(b"below")
        def acls(directory):
            return {str(path.relative_to(directory)): run("getfacl", "-cnp", path) for path in directory.rglob("*")}
        for name in ("team", "plain"):
            fill(A / name)
            fill(E / f"local-{name}")
            same(acls(E / name), acls(E / f"local-{name}"))
        """);
    try (Client client = new Client(server)) {
      assertThat(
              Stream.of("team", "team/sub", "team/small", "plain")
                  .map(path -> client.stat(client.find(path)).device()))
          .containsExactly(01770L, 01770L, 0L, 0L);
    }
  }
}
