package dev.larder.protocol.wire;

import java.util.Arrays;

/** Something that a server can do beyond protocol 2, and its bit in {@link Reply.WelcomeWith}. */
public enum Capability {
  /** It can say which changes of a journal it has applied, for a cache that was copied. */
  JOURNAL_HISTORY(0),

  /** It remembers the locks of a lapsed session, for {@link Request.RegainLock}. */
  LAPSED_LOCKS(1),

  /** It answers {@link Request.CheckPath}. */
  PATH_CHECKS(2),

  /** It answers {@link Request.CatchUp}. */
  CATCH_UP(3),

  /** It judges by content, given a {@link Request.BatchFrom} or {@link Request.PublishFrom}. */
  DIGESTS(4),

  /** It answers {@link Request.Replace}. */
  CHECKED_RENAMES(6),

  /** It gives a WAL database to one machine at a time, and knows {@link Request.Lock#MOUNT}. */
  SOLE_USE(7),

  /** It answers {@link Request.Fetched} and {@link Request.Follow}. */
  GROWING_FILES(8),

  /** It answers {@link Request.Offer}, {@link Request.ListPieces} and {@link Request.ReadParts}. */
  REUSE(9),

  /** It answers {@link Request.StageCopy}. */
  COPY(10),

  /** It answers each {@link HistoryRequest}. */
  HISTORY(12),

  /** It answers the {@link ConflictMessages}. */
  CONFLICT_SIDES(13);

  private final long mask;

  Capability(int bit) {
    mask = 1L << bit;
  }

  /** The bits of everything that this build can do. */
  public static long all() {
    return Arrays.stream(values()).mapToLong(each -> each.mask).reduce(0, (a, b) -> a | b);
  }

  public boolean isIn(long bits) {
    return (bits & mask) != 0;
  }
}
