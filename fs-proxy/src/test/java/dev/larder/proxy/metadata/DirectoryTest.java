package dev.larder.proxy.metadata;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import org.junit.jupiter.api.Test;

class DirectoryTest {
  private static final Name NAME = Name.of("f");

  @Test
  void aListingThatANoticeOvertookDoesNotBringANameBack() {
    Directory directory = new Directory(0);
    directory.learn(NAME, 0, 0, 9, true);
    assertThat(directory.learn(NAME, 42, Mode.FILE, 5, true)).isFalse();
    directory.completeAt(5, true);
    assertThat(directory.names()).isEmpty();
    assertThat(directory.isListingLeased()).isTrue();
  }

  @Test
  void aListingDropsOlderNamesAndKeepsNewerOnes() {
    Directory directory = new Directory(0);
    directory.learn(Name.of("old"), 1, Mode.FILE, 2, true);
    directory.learn(NAME, 2, Mode.FILE, 9, true);
    directory.completeAt(5, true);
    assertThat(directory.names()).containsExactly(new Listed(NAME, 2, Mode.FILE));
  }

  @Test
  void aFactOlderThanWhatWasEvictedIsNotReliedOn() {
    Directory directory = new Directory(9);
    directory.learn(NAME, 42, Mode.FILE, 5, true);
    assertThat(directory.get(NAME).leased()).isFalse();
  }
}
