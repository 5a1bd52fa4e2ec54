package dev.larder.proxy.files.commit;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Name;
import dev.larder.protocol.time.Clock;
import dev.larder.proxy.files.inode.DirEntry;

/**
 * The names whose file someone else rewrites after each of this mount's saves, as a formatter does.
 * A journalled save that crossed such a rewrite would become a conflict copy, and leave the older
 * text under the name. So these go straight to the server, where the last save wins.
 */
final class ContestedNames {
  private record Slot(long directory, Name name) {}

  /**
   * @param mtime of the file as this mount last left or found it
   * @param rewrites how many in a row have come, the last at {@code rewrittenAt}
   */
  private record State(long mtime, int rewrites, long rewrittenAt) {}

  private static final int REWRITES = 2;
  private static final long CALM_MILLIS = 30_000;
  private static final int MOST_NAMES = 1024;

  private final Cache<Slot, State> states =
      Caffeine.newBuilder().maximumSize(MOST_NAMES).executor(Runnable::run).build();
  private final Clock clock;

  ContestedNames(Clock clock) {
    this.clock = clock;
  }

  /** Call it when a change is about to replace, move or remove a file with this mtime. */
  void found(DirEntry entry, long mtime) {
    long now = clock.millis();
    states
        .asMap()
        .computeIfPresent(
            slotOf(entry),
            (slot, old) ->
                old.mtime == mtime
                    ? old
                    : new State(mtime, isRecent(old) ? old.rewrites + 1 : 1, now));
  }

  /** Call it when a change has left a file with this mtime under the name. */
  void left(DirEntry entry, long mtime) {
    states
        .asMap()
        .merge(
            slotOf(entry),
            new State(mtime, 0, 0),
            (old, unused) -> new State(mtime, old.rewrites, old.rewrittenAt));
  }

  boolean contains(DirEntry entry) {
    State state = states.getIfPresent(slotOf(entry));
    return state != null && state.rewrites >= REWRITES && isRecent(state);
  }

  private boolean isRecent(State state) {
    return clock.millis() - state.rewrittenAt < CALM_MILLIS;
  }

  private static Slot slotOf(DirEntry entry) {
    return new Slot(entry.directory().key(), entry.name());
  }
}
