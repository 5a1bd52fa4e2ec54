package dev.larder.it.compat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A released server cannot be asked for what was appended, so the mount compares all blocks. */
@ExtendWith(Release.class)
class FollowingReleasedServerIT {
  @RegisterExtension static final Rig RIG = new Rig();

  @Test
  void appendsAreFollowedAndEditsAreNot() {
    Server server = RIG.serve("server", Build.SECOND.launch());
    Mount reader =
        RIG.mount("a", server.address(), server.keyFile(), Launch.with("--follow-appends"));
    Mount writer = RIG.mount("b", server.address(), server.keyFile(), Launch.with("--write-back"));
    new Snippets(RIG, reader.dir(), writer.dir(), server.export())
        .run(
            """
            for name, data in (("short", b"first\\n"), ("long", noise(300 * KIB))):
                (B / name).write_bytes(data)
                fd = os.open(A / name, O_RDONLY)
                same(contents(fd), data)
                for root in (B, E):
                    with open(root / name, "ab") as log:
                        log.write(b"line\\n")
                    data += b"line\\n"
                    eventually(lambda: contents(fd), data)
                (E / name).write_bytes(b"#" + data)
                eventually((A / name).read_bytes, b"#" + data)
                same(contents(fd), data)
            """);
  }
}
