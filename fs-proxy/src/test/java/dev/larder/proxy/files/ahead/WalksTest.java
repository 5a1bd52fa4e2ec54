package dev.larder.proxy.files.ahead;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import java.util.List;
import org.junit.jupiter.api.Test;

class WalksTest {
  private final Walks<Object> walks = new Walks<>(Object::new, state -> false);

  private static RemotePath path(String text) {
    return RemotePath.of(text.getBytes(UTF_8));
  }

  @Test
  void allBelowOneDirectoryIsOneWalkWhoeverDoesIt() {
    Walks.Entry<Object> walk = walks.of(1, path("a"), 0);
    assertThat(walks.of(2, path("a/b/c"), 0)).isSameAs(walk);
    assertThat(walks.of(3, path("other"), 0)).isNotSameAs(walk);
    assertThat(walk.scope).isEqualTo(path("a"));
  }

  @Test
  void aThreadTakesItsWalkAlong() {
    Walks.Entry<Object> walk = walks.of(1, path("a/b/c"), 0);
    assertThat(walks.of(1, path("a/d"), 0)).isSameAs(walk);
    assertThat(walk.scope).isEqualTo(path("a"));
  }

  @Test
  void aPauseEndsIt() {
    Walks.Entry<Object> walk = walks.of(1, path("a"), 0);
    assertThat(walks.of(1, path("a/b"), Walks.PAUSE_MILLIS)).isSameAs(walk);
    assertThat(walks.of(1, path("a/c"), 2 * Walks.PAUSE_MILLIS + 1)).isNotSameAs(walk);
  }

  @Test
  void lookupsAreAWalkOnlyOnceTheyTurn() {
    for (String directory : List.of("", "a", "a/b", "a/b/c")) {
      assertThat(walks.ofLookup(1, path(directory), 0)).isNull();
    }
    assertThat(requireNonNull(walks.ofLookup(1, path("a/b/d"), 0)).scope).isEqualTo(path("a/b"));
  }

  @Test
  void aLookupOnTheWayToAWalkDoesNotWidenIt() {
    Walks.Entry<Object> walk = walks.of(1, path("a/b"), 0);
    assertThat(walks.ofLookup(1, path(""), 0)).isNull();
    assertThat(walk.scope).isEqualTo(path("a/b"));
    assertThat(walks.ofLookup(1, path("a/c"), 0)).isSameAs(walk);
  }
}
