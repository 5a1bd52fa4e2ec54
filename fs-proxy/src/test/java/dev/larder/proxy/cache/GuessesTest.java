package dev.larder.proxy.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class GuessesTest {
  private static final long SHARE = 200;

  private long now;
  private final Guesses guesses = new Guesses(SHARE, () -> now);
  private FileCache cache;
  private CacheDir directory;
  private Copy used;

  @BeforeEach
  void open(@TempDir Path root) {
    directory = new CacheDir(root, 1);
    cache = new FileCache(directory, 1 << 20, false);
    used = cache.create(1);
  }

  @AfterEach
  void close() {
    cache.close();
    directory.close();
  }

  private Copy guess() {
    Copy copy = cache.create(2);
    copy.charge = SHARE / 2;
    guesses.add(copy);
    return copy;
  }

  @Test
  void takeThePlaceOfOthersOnlyWithinTheirShare() {
    Copy oldest = guess();
    guess();
    assertThat(guesses.victim(() -> used)).isSameAs(used);
    assertThat(guesses.victim(() -> null)).isSameAs(oldest);
    guess();
    assertThat(guesses.victim(() -> used)).isSameAs(oldest);
  }

  @Test
  void goFirstOnceTheirWalkHasStoppedEvenIfAnotherBegins() {
    Copy abandoned = guess();
    now += Guesses.PAUSE_MILLIS;
    guesses.noteUse();
    now += Guesses.PAUSE_MILLIS;
    assertThat(guesses.victim(() -> used)).isSameAs(used);
    now++;
    guess();
    assertThat(guesses.victim(() -> used)).isSameAs(abandoned);
    assertThat(guesses.withdraw(abandoned)).isTrue();
    assertThat(guesses.victim(() -> used)).isSameAs(used);
  }
}
