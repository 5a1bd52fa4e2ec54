package dev.larder.protocol.wire;

/**
 * How an export's id is made up. It is the id of the server's state directory, mixed with the id of
 * the root. A moved or copied export has other file ids, and so must have another id itself; but if
 * the state went along, a mount can tell that the two are related.
 */
public final class ExportId {
  private static final int ORIGIN_BITS = 48;

  private ExportId() {}

  /** The state's part of the id. {@code disk} tells disks apart whose roots have the same id. */
  public static long ofState(long stateId, int disk) {
    return stateId ^ ((long) disk << ORIGIN_BITS);
  }

  /** Whether two greetings come from one state directory, or from copies of one. */
  public static boolean haveOneOrigin(Reply.Welcome one, Reply.Welcome other) {
    long difference = one.export() ^ one.root() ^ other.export() ^ other.root();
    return (difference & ((1L << ORIGIN_BITS) - 1)) == 0;
  }
}
