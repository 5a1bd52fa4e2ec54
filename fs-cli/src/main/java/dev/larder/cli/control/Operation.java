package dev.larder.cli.control;

/** What a command can ask of a mount. Each notes its argument, if any, and its result. */
public enum Operation {
  /** Gives a {@link StatusReport}. */
  STATUS,
  /** Takes a path, reports progress, and gives the last {@link Tally}. */
  PREFETCH,
  /** As {@link #PREFETCH}. */
  PIN,
  /** Takes a path. */
  UNPIN,
  /** Takes a path, and gives the bytes freed. */
  EVICT,
  /** Takes a path, and gives a {@code CacheUse}. */
  CACHE_USE,
  /** Gives an array of {@link PinReport}. */
  LIST_PINS,
  /** Gives an array of {@link KeptReport}. */
  LIST_KEPT,
  /** Gives an array of {@link PendingReport}. */
  LIST_PENDING,
  /** Takes an id, and gives the bytes of the item's path, or of its conflict copy's. */
  LOCATE_KEPT,
  /** Takes an id, and sends the item's content. */
  READ_KEPT,
  /** Takes an id. */
  DISCARD_KEPT,
  /** Gives the sealed {@code OpenConflict.Listed}. */
  LIST_CONFLICTS,
  /** Returns when the journal has been sent. Fails if conflicts cannot be settled now. */
  BEGIN_RESOLVING,
  /** Takes a path, and gives its sealed {@code Sighting}. */
  LOOK,
  /**
   * Takes a conflict's id, sends the version that it began from, and gives whether there is one.
   */
  READ_BASE,
  /** Takes a sealed {@code Change} and then content, and gives whether it was applied. */
  APPLY_IF_UNCHANGED,
  /** Takes a sealed {@code KeepLoser}, and gives whether history has kept it. */
  KEEP_LOSER,
  /** Returns when no publish is under way. */
  AWAIT_PUBLISHES,
  /** Answers at once, and again with a {@link StatusReport} when the mount has closed. */
  AWAIT_END,
  /** Sends the journal's changes, reports progress, and gives the last {@link Tally}. */
  SYNC,
  /** Gives an array of the {@link WriteBackReport.Conflict}s that it has not given before. */
  NEW_CONFLICTS,
  /** Takes a request for the server's history, and sends the sealed reply as content. */
  HISTORY,
  /** Gives whether the mount has begun to close. */
  IS_CLOSING,
  /** Takes a path, and gives the bytes of the same on the ssh host. */
  HOST_DIRECTORY,
  /**
   * Returns when the server has all that was closed, and reports progress as {@link #SYNC} does.
   */
  SEND_CLOSED,
  /** Answers, and then passes bytes to and from a lane on which the ssh host runs a command. */
  COMMAND_LANE,
  /** Returns when the mount shows all that was done directly in the export. */
  CATCH_UP,
  /** Takes a sealed {@code PinnedPath}, and answers as {@link #PIN} does. */
  PIN_WITH_RULES,
  /** Takes UP:DOWN, or nothing to change nothing, and gives the {@code BandwidthLimit}. */
  LIMIT
}
