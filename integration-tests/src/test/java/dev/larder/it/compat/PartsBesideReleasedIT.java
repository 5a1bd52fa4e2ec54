package dev.larder.it.compat;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Subdirectories and confined keys, with a mount or a server of the released version. */
@ExtendWith(Release.class)
class PartsBesideReleasedIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aConfinedKeyNeverOpensTheWholeExport() {
    Server server = rig.serve("server");
    Shell shell = rig.shell();
    shell.ok(
        "mkdir server-export/sub; touch server-export/{private,sub/common}; larder key add guest --path sub > guest.key");
    Mount old =
        rig.mount(
            "old", server.address(), rig.scratch().resolve("guest.key"), Build.FIRST.launch());
    assertThat(shell.ok("ls old")).isEqualTo("common");
    old.unmount();

    server.terminate();
    server.start(Build.FIRST.launch());
    assertThat(shell.larder("mount", server.address(), "old", "--key-file", "guest.key").stderr())
        .contains("refused the key");
    assertThat(
            shell
                .larder("mount", server.address() + "/sub", "old", "--key-file", "server.key")
                .stderr())
        .contains("cannot serve a subdirectory");
  }
}
