package dev.larder.proxy.journal;

import dev.larder.protocol.journal.Change;

/**
 * Marks a change that was first sent as a request, which went unanswered. The server may have made
 * it, so it must arrive as it was logged: merged with a later change, it would meet its own result
 * as a conflict, or leave that behind. The mark is a spare bit of the mode, in the journal alone.
 */
public final class InDoubt {
  private static final int BIT = 1 << 30;

  private InDoubt() {}

  public static Change mark(Change change) {
    return withMode(change, change.mode() | BIT);
  }

  static boolean isMarked(Change change) {
    return (change.mode() & BIT) != 0;
  }

  static Change unmarked(Change change) {
    return isMarked(change) ? withMode(change, change.mode() & ~BIT) : change;
  }

  private static Change withMode(Change it, int mode) {
    return new Change(
        it.kind(),
        it.file(),
        it.place(),
        it.to(),
        it.replaced(),
        mode,
        it.attrs(),
        it.detail(),
        it.content(),
        it.time());
  }
}
