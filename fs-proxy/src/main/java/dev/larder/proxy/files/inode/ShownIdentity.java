package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import org.jspecify.annotations.Nullable;

/**
 * What programs have seen of a file that this mount wrote, where the server says otherwise. The
 * server gives the file its id and its ctime only at the publish, and may round its mtime.
 *
 * @param state a hash of the server's attributes for which {@code ctime} is shown; 0 for none
 * @param serverMtime the server's mtime for which {@code mtime} is shown
 */
record ShownIdentity(long number, long state, long ctime, long serverMtime, long mtime) {
  /** How far a disk's times can lag behind a clock that is right. */
  private static final long COARSEST_TICK_NANOS = 2_000_000_000L;

  /** With the server's times. */
  static ShownIdentity of(long number) {
    return new ShownIdentity(number, 0, 0, 0, 0);
  }

  /** For a file that programs saw as {@code shown}, and that the server has stored so. */
  static ShownIdentity keeping(Attr shown, Attr stored) {
    return new ShownIdentity(
        shown.id(), stateOf(stored), shown.ctime(), stored.mtime(), shown.mtime());
  }

  /**
   * For a file that programs saw as {@code shown}, and that has really changed since: its next
   * ctime will be a later one.
   */
  static ShownIdentity changedSince(Attr shown, @Nullable Attr stored) {
    return new ShownIdentity(
        shown.id(),
        0,
        shown.ctime(),
        stored == null ? shown.mtime() : stored.mtime(),
        shown.mtime());
  }

  /** The attributes with the times that programs see. */
  Attr applyTo(Attr attr) {
    if (state == 0 && serverMtime == mtime) {
      return attr;
    }
    return attr.withContent(
            attr.size(), attr.sectors(), attr.mtime() == serverMtime ? mtime : attr.mtime())
        .withIdentity(attr.id(), attr.links(), state == stateOf(attr) ? ctime : attr.ctime());
  }

  /** Follows the server's newest attributes. After a change, ctime moves forwards. */
  ShownIdentity after(Attr attr) {
    long newState = stateOf(attr);
    if (newState == state) {
      return this;
    }
    boolean lags =
        ctime != 0 && attr.ctime() <= ctime && attr.ctime() >= ctime - COARSEST_TICK_NANOS;
    ShownIdentity next =
        lags
            ? new ShownIdentity(number, newState, ctime + 1, serverMtime, mtime)
            : new ShownIdentity(number, 0, 0, serverMtime, mtime);
    return attr.mtime() == serverMtime && serverMtime != mtime ? next : next.withServerMtime();
  }

  ShownIdentity withServerMtime() {
    return new ShownIdentity(number, state, ctime, 0, 0);
  }

  /** Whether it says no more than the server does of the file with this id. */
  boolean isRedundant(long id) {
    return number == id && ctime == 0 && serverMtime == mtime;
  }

  // Not the record's equals, whose first use takes a new JVM many milliseconds.
  boolean isSameAs(ShownIdentity other) {
    return number == other.number
        && state == other.state
        && ctime == other.ctime
        && serverMtime == other.serverMtime
        && mtime == other.mtime;
  }

  // Not the server's stamp: that can be provisional, and misses a chmod within one clock tick.
  private static long stateOf(Attr attr) {
    long hash = 0;
    for (long part :
        new long[] {
          attr.size(), attr.mtime(), attr.ctime(), attr.mode(), attr.links(), attr.uid(), attr.gid()
        }) {
      hash = (hash ^ part) * 0x9E3779B97F4A7C15L;
      hash ^= hash >>> 32;
    }
    return hash == 0 ? 1 : hash;
  }
}
