package dev.larder.protocol.journal;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.List;

/** Tells changes and batches apart when two copies of a cache have gone on with one journal. */
public final class Marks {
  private static final String OVERTAKEN = " this journal's batch ";

  private Marks() {}

  /**
   * A number for the change that is equal in every copy of the journal. A merged change has that of
   * its last part.
   */
  public static long of(Change change) {
    return Long.rotateLeft(change.file().key() * 0x9e3779b97f4a7c15L, 32) ^ change.time();
  }

  /** Never 0. It leaves out what may differ when the batch is sent again, such as its stages. */
  public static long digestOf(List<Change> batch) {
    long digest = 0;
    for (Change change : batch) {
      digest = digest * 0x9e3779b97f4a7c15L + of(change);
      digest ^= digest >>> 29;
    }
    return digest | 1L << 63;
  }

  /** The answer to a batch whose number another copy has used. Protocol 2 has these words too. */
  public static FsException overtaken(long number, long latest) {
    return new FsException(
        Errno.ESTALE,
        "batch "
            + number
            + (number < latest ? " is older than" : " differs from")
            + OVERTAKEN
            + latest);
  }

  public static boolean isOvertaken(FsException e) {
    String message = String.valueOf(e.getMessage());
    return e.is(Errno.ESTALE) && message.startsWith("batch ") && message.contains(OVERTAKEN);
  }
}
