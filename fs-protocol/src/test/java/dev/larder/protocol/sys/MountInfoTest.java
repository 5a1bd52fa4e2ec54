package dev.larder.protocol.sys;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.junit.jupiter.api.Test;

class MountInfoTest {
  @Test
  void escapesAndOptionalFieldsAreRead() {
    String table =
        """
        36 35 259:3 /a\\040b /mnt/x\\134040\\012 rw shared:1 master:2 - nfs4 filer:/v\\040ol rw,nolock
        a line cut short
        """;
    assertThat(MountInfo.parse(table))
        .containsExactly(
            new MountInfo(
                "36", "259:3", "/a b", "/mnt/x\\040\n", "nfs4", "filer:/v ol", "rw,nolock"));
  }

  @Test
  void anOpenFileTellsItsMount() {
    try (Fd file = Fd.open(Path.of("/proc/version"), Posix.O_PATH)) {
      MountInfo mount = MountInfo.of(file).orElseThrow();
      assertThat(mount.point()).isEqualTo("/proc");
      assertThat(mount.filesystem()).isEqualTo(file.stat().filesystem());
    }
  }
}
