package dev.larder.proxy.cache;

import java.util.LinkedHashSet;
import java.util.Set;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The copies that were fetched ahead and have not been opened. They are the first to be evicted,
 * except for those that a walk under way is about to use. Guarded by the cache.
 */
final class Guesses {
  /** With no guess made or used for so long, none of them is expected to be. */
  static final long PAUSE_MILLIS = 2000;

  private final long share;
  private final LongSupplier millis;
  private final Set<Copy> expected = new LinkedHashSet<>();
  private final Set<Copy> abandoned = new LinkedHashSet<>();
  private long expectedBytes;
  private long lastUse;

  /** {@code share} is how many bytes of other copies they may take the place of. */
  Guesses(long share, LongSupplier millis) {
    this.share = share;
    this.millis = millis;
  }

  void add(Copy copy) {
    noteUse();
    expected.add(copy);
    expectedBytes += copy.charge;
  }

  /** Returns whether it was one of them. */
  boolean withdraw(Copy copy) {
    if (!expected.remove(copy)) {
      return abandoned.remove(copy);
    }
    expectedBytes -= copy.charge;
    return true;
  }

  /** A guess was right, so its walk goes on. */
  void noteUse() {
    abandonAfterPause();
    lastUse = millis.getAsLong();
  }

  /** The copy to evict next; {@code other} gives that among those which programs have used. */
  @Nullable Copy victim(Supplier<@Nullable Copy> other) {
    abandonAfterPause();
    if (!abandoned.isEmpty()) {
      return abandoned.iterator().next();
    }
    Copy victim = expectedBytes > share ? null : other.get();
    return victim != null || expected.isEmpty() ? victim : expected.iterator().next();
  }

  private void abandonAfterPause() {
    if (!expected.isEmpty() && millis.getAsLong() - lastUse > PAUSE_MILLIS) {
      abandoned.addAll(expected);
      expected.clear();
      expectedBytes = 0;
    }
  }
}
