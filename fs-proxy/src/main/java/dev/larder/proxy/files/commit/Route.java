package dev.larder.proxy.files.commit;

import dev.larder.protocol.Limits;
import dev.larder.proxy.files.writeback.LinkState;

/** The ways that a change can take. The choice among them is pure. */
public enum Route {
  /** Stay on this mount until the file's first publish, if the directory is delegated for that. */
  DEFER,
  /** Complete in the journal. */
  LOG,
  /** Wait for the journal, and ask the server. It fails if that is unreachable. */
  SEND;

  /** When a change may go into the journal. Offline, all but the first may. */
  public enum Loggable {
    NEVER,
    /** The server may refuse it, or takes it more cheaply, so it is logged only without one. */
    OFFLINE,
    /** While no other mount can miss it. */
    GUARDED,
    /** A publish would overwrite others' work unseen, unless a delegation has kept them out. */
    UNGUARDED,
    ALWAYS
  }

  /**
   * @param writesBack whether write-back is on, and the server does not stand in its way
   * @param isGuarded whether the mount has every directory concerned, or the change would wait
   *     behind a refused one
   */
  static Route choose(
      Loggable loggable,
      boolean isDeferrable,
      boolean writesBack,
      LinkState state,
      boolean isGuarded) {
    if (!writesBack) {
      return isDeferrable ? DEFER : SEND;
    }
    boolean logs =
        switch (loggable) {
          case NEVER -> false;
          case OFFLINE -> state.isLocal();
          case GUARDED -> state.isLocal() || isGuarded;
          case UNGUARDED -> state.isLocal() || !isGuarded;
          case ALWAYS -> true;
        };
    return logs ? LOG : SEND;
  }

  /**
   * What decides whether a file's new content is logged.
   *
   * @param bytes how much the journal would get, which is the whole file unless it was appended to
   * @param fits whether the journal takes so much, and no publish of it may have been applied
   * @param isFromAbsence whether the file has been open since before the mount was offline
   * @param isAwaited whether the program goes on to wait until the server has it
   * @param isBehindRefusal whether the server has refused an earlier change of the file
   */
  record Content(
      long bytes,
      long changedBytes,
      boolean fits,
      boolean isFromAbsence,
      boolean isAwaited,
      boolean isUnderLock,
      boolean isJournalEmpty,
      boolean isBehindRefusal) {

    Loggable loggable() {
      if (isFromAbsence) {
        return fits ? Loggable.ALWAYS : Loggable.UNGUARDED;
      }
      // A publish sends only what has changed, and waiting for it costs a round trip or two.
      boolean isBetterPublished =
          bytes > Limits.CHUNK_BYTES
              ? isAwaited || changedBytes < bytes / 2
              : isAwaited && isJournalEmpty;
      // The journal is replayed even after a lock has lapsed, and a publish is not. A database's
      // rollback journal that came so late would undo what others have committed since.
      boolean needsItsLock = isAwaited && isUnderLock;
      return fits && (isBehindRefusal || !(isBetterPublished || needsItsLock))
          ? Loggable.GUARDED
          : Loggable.OFFLINE;
    }
  }
}
