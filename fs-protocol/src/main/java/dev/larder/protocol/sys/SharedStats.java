package dev.larder.protocol.sys;

import dev.larder.protocol.Held;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Lets the layers of one change share a look at its files. Within a scope, {@link Fd#stat} repeats
 * its last answer until the thread opens, reads or changes a file. A write to a file that was
 * opened by its path, which is one of Larder's own logs, does not count.
 *
 * <p>Begin the scope under the files' locks, and wait for nothing in it. It then misses only a
 * direct edit that could as well have come just after a look.
 */
public final class SharedStats {
  private static final ThreadLocal<@Nullable Map<Fd, Stat>> SEEN = new ThreadLocal<>();

  private SharedStats() {}

  /** Begins a scope. Scopes do not nest. */
  public static Held begin() {
    assert SEEN.get() == null;
    SEEN.set(new HashMap<>(4));
    return () -> SEEN.set(null);
  }

  /** Takes a look that has just been had at this inode, such as by its name. */
  public static void note(Fd inode, Stat stat) {
    Map<Fd, Stat> seen = SEEN.get();
    if (seen != null) {
      seen.put(inode, stat);
    }
  }

  static @Nullable Stat of(Fd inode) {
    Map<Fd, Stat> seen = SEEN.get();
    return seen == null ? null : seen.get(inode);
  }

  static void forget() {
    Map<Fd, Stat> seen = SEEN.get();
    if (seen != null) {
      seen.clear();
    }
  }
}
