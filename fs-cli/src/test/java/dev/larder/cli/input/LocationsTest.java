package dev.larder.cli.input;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;

class LocationsTest {
  @Test
  void eachMountPointAndServerHasItsOwnCache() {
    assertThat(
            List.of(
                Locations.cacheDirectory(Path.of("/a/work"), "one:7733"),
                Locations.cacheDirectory(Path.of("/b/work"), "one:7733"),
                Locations.cacheDirectory(Path.of("/a/work"), "two:7733")))
        .doesNotHaveDuplicates()
        .allMatch(cache -> cache.getFileName().toString().startsWith("work-"));
  }

  @Test
  void anyExportGivesAPlainShortName() {
    for (String export : List.of("/", "/-a\nb", "/" + "x".repeat(255))) {
      assertThat(Locations.stateDirectory(Path.of(export)).getFileName().toString())
          .matches("\\w{1,40}-[0-9a-f]{12}");
    }
  }

  @Test
  void insideMeansWholeNames() {
    Locations.requireOutside(
        "cache", Path.of("/mnt/a-cache"), "mount", Path.of("/mnt/a"), "move it");
    assertThatThrownBy(
            () ->
                Locations.requireOutside(
                    "cache", Path.of("/mnt/a/c"), "mount", Path.of("/mnt/a"), "move it"))
        .hasMessage("the cache /mnt/a/c is inside the mount /mnt/a; move it");
  }
}
