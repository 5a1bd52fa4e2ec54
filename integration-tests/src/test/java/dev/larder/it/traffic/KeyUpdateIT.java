package dev.larder.it.traffic;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Java changes a connection's keys after 128 GiB. Here it does so after every 64 KiB. */
class KeyUpdateIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aLinkOutlastsKeyUpdatesWhileContentFlowsBothWays() throws IOException {
    Path limits =
        Files.writeString(
            rig.scratch().resolve("security"),
            "jdk.tls.keyLimits=AES/GCM/NoPadding KeyUpdate 2^16");
    Launch often = Launch.DEFAULT.andJvm("-Djava.security.properties=" + limits);
    Server server = rig.serve("server", often);
    Mount mount = rig.mount("mount", server, often);
    rig.shell()
        .ok(
            """
            head -c 24M /dev/urandom > server-export/down
            head -c 24M /dev/urandom > up
            cp up mount/up &
            cmp mount/down server-export/down
            wait $!
            cmp server-export/up up
            """);
    assertThat(mount.log()).doesNotContain("reconnecting");
  }
}
