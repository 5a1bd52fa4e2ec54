package dev.larder.proxy.metadata;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;

class ChangeWatchTest {
  private static boolean notices(Consumer<ChangeWatch> change) {
    ChangeWatch watch = new ChangeWatch();
    watch.addName(1, Name.of("pinned"));
    watch.addDirectory(2);
    watch.addFile(3);
    change.accept(watch);
    return watch.hasChanged();
  }

  @Test
  void itNoticesWhatIsInsideAndOnTheWayThere() {
    assertThat(notices(watch -> watch.nameChanged(1, Name.of("pinned")))).isTrue();
    assertThat(notices(watch -> watch.nameChanged(2, Name.of("any")))).isTrue();
    assertThat(notices(watch -> watch.fileChanged(3))).isTrue();
    assertThat(notices(watch -> watch.forgotten(1))).isTrue();
  }

  @Test
  void itIgnoresTheNeighbours() {
    assertThat(notices(watch -> watch.nameChanged(1, Name.of("other")))).isFalse();
    assertThat(notices(watch -> watch.fileChanged(1))).isFalse();
    assertThat(notices(watch -> watch.forgotten(4))).isFalse();
  }
}
