package dev.larder.protocol;

import java.util.OptionalInt;

/**
 * What the server's user may do with someone else's file or directory, as its system has judged:
 * with all groups, ACLs and rules of a network filesystem. It travels in the upper half of {@link
 * Attr#device}, which earlier mounts ignore.
 */
public final class Rights {
  public static final int READ = 4;
  public static final int WRITE = 2;
  public static final int EXECUTE = 1;
  public static final int ALL = READ | WRITE | EXECUTE;

  private static final int SHIFT = 32;
  private static final long KNOWN = 8L << SHIFT;

  private Rights() {}

  /** The bits to add to {@link Attr#device}. */
  public static long encode(int rights) {
    return KNOWN | ((long) rights << SHIFT);
  }

  /** Empty where the server has not said, and the mode decides. */
  public static OptionalInt of(Attr attr) {
    return (attr.device() & KNOWN) == 0
        ? OptionalInt.empty()
        : OptionalInt.of((int) (attr.device() >>> SHIFT) & ALL);
  }
}
