package dev.larder.it.compat;

import static dev.larder.it.compat.Snippets.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Tripwire;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.MethodSource;

/** Today's server takes over the state directory and the key file of a released server. */
@ExtendWith(Release.class)
@ParameterizedClass
@MethodSource("dev.larder.it.compat.Build#releases")
class ReleasedStateIT {
  @RegisterExtension final Rig rig = new Rig();

  @Parameter Build release;

  @Test
  void keysConflictsAndLocksCarryOver() throws IOException {
    Server server = rig.serve("server", release.launch());
    Shell shell = rig.shell().with("OLD", release.launcher());
    String keys =
        shell.ok(
            """
            "$OLD" key add writer > writer.key
            "$OLD" key add reader --read-only > reader.key
            "$OLD" key add revoked > revoked.key
            "$OLD" key revoke revoked >&2
            "$OLD" key list
            """);
    String ownersKey = Files.readString(server.keyFile());
    Mount owner = rig.mount("owner", server, release.launch());
    Mount writer = mountWithKey("writer", server, release);
    Job program =
        new Snippets(rig, owner.dir(), writer.dir(), server.export())
            .start(
                """
                (A / "f").write_bytes(b"base")
                first, last = os.open(A / "f", O_WRONLY), os.open(B / "f", O_WRONLY)
                os.write(first, b"replaced")
                os.write(last, b"last")
                os.close(first)
                os.close(last)
                (A / "locked").write_bytes(b"old")
                locked = os.open(A / "locked", O_RDWR)
                fcntl.flock(locked, fcntl.LOCK_EX)
                os.write(locked, b"new")
                pause("upgrade")
                rival = os.open(B / "locked", O_RDWR)
                fails("EAGAIN", fcntl.flock, rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.close(locked)
                fcntl.flock(rival, fcntl.LOCK_EX)
                everywhere("locked", b"new")
                """);
    program.awaitLine("upgrade", PATIENCE);
    String conflicts = shell.ok("\"$OLD\" recover owner --json");
    server.terminate();

    server.start(Build.TODAY.launch());
    program.send("");
    program.await(PATIENCE).ok();
    owner.unmount();
    owner.start(Build.TODAY.launch());
    assertThat(server.keyFile()).hasContent(ownersKey);
    // Without the last column, which the releases lack.
    assertThat(shell.ok("larder key list").replaceAll("(?m) +\\S+$", ""))
        .isEqualTo(keys)
        .contains("writer", "reader");
    String revoked = "larder doctor " + server.address() + " --key-file revoked.key";
    assertThat(shell.run(revoked).exitCode()).isEqualTo(5);
    assertThat(shell.ok("larder recover owner --json")).isEqualTo(conflicts);
    Mount reader = mountWithKey("reader", server, Build.TODAY);
    new Snippets(rig, owner.dir(), reader.dir(), server.export())
        .run(
            """
            everywhere("f", b"last")
            fails("EROFS", os.mkdir, B / "refused")
            [item] = json.loads(run("larder", "recover", A, "--json"))
            same((item["path"], item["kind"]), ("f", "conflict"))
            same(restore(A / "f", item), b"replaced")
            """);
  }

  @Test
  void aHalfDonePublishIsUndoneAndItsRetryAppliesOnce() throws IOException {
    Tripwire tripwire = new Tripwire(rig);
    Server server = rig.serve("server", tripwire.around(release.launch()));
    Relay link = rig.relay(server.port());
    Mount mount = rig.mount("a", link.address(), server.keyFile(), release.launch());
    Snippets python = new Snippets(rig, mount.dir(), mount.dir(), server.export());
    String rewrite = "with open(A / 'f', 'r+b') as file: file.write(b'%s')";
    python.run("(A / 'f').write_bytes(b'0')\n" + rewrite.formatted("1"));

    // One publish lists its disk calls, and the next is killed at the sync of the export's file.
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    python.run(rewrite.formatted("22"));
    List<String> calls = tripwire.disarm();
    tripwire.arm(syncOfTheFile(calls), Tripwire.KILL, 1);
    Job writer = python.start(rewrite.formatted("333"));
    server.awaitExit();
    Path file = server.export().resolve("f");
    assertThat(file).as("the file, after %s", calls).hasContent("333");

    link.refuse();
    server.start(Build.TODAY.launch());
    assertThat(file).as("the file, after recovery").hasContent("22");
    link.heal();
    writer.await(PATIENCE).ok();
    python.run(
        "everywhere('f', b'333'); same(run('larder', 'recover', A, '--json').strip(), '[]')");
  }

  /** The last sync is that of the receipt, which commits; the one before it is the file's. */
  private static int syncOfTheFile(List<String> calls) {
    return calls.subList(0, calls.lastIndexOf("fsync")).lastIndexOf("fsync") + 1;
  }

  private Mount mountWithKey(String name, Server server, Build build) {
    return rig.mount(name, server.address(), rig.scratch().resolve(name + ".key"), build.launch());
  }
}
