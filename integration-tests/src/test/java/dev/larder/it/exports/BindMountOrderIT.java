package dev.larder.it.exports;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Ids on a disk that shows at two places of the export. */
class BindMountOrderIT {
  @RegisterExtension final Rig rig = new Rig();

  @BeforeEach
  void bindTwice() {
    rig.shell()
        .ok(
            """
            mkdir -p disk export/{home,data} state; mount -t tmpfs none disk; mkdir disk/{home,data}
            mount --bind disk/home export/home; mount --bind disk/data export/data
            """);
  }

  @Test
  void idsDoNotDependOnWhichPlaceIsMetFirst() {
    long id;
    try (Export export = restart()) {
      idOf(export, "home");
      id = idOf(export, "data");
    }
    try (Export export = restart()) {
      assertThat(idOf(export, "data")).isEqualTo(id);
    }
  }

  @Test
  void anIdFromAServerThatKeptNoTagsIsRecognised() {
    long id;
    try (Export forgetful = new Export(rig.dir("export"))) {
      idOf(forgetful, "home");
      id = idOf(forgetful, "data");
    }
    try (Export export = restart()) {
      export.numberAsKnown(pathOf("data"), candidate -> candidate == id);
      assertThat(idOf(export, "data")).isEqualTo(id);
    }
  }

  private Export restart() {
    Export export = new Export(rig.dir("export"));
    export.keepVolumeTagsIn(rig.dir("state"));
    return export;
  }

  private static long idOf(Export export, String name) {
    try (Item item = export.open(new Ref(0, pathOf(name)))) {
      return item.id();
    }
  }

  private static RemotePath pathOf(String name) {
    return RemotePath.of(name.getBytes(UTF_8));
  }
}
