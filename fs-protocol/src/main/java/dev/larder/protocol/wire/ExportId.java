package dev.larder.protocol.wire;

import dev.larder.protocol.Blocks;
import java.nio.ByteBuffer;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * How an export's id is made up. It is the id of the server's state directory, mixed with the id of
 * the root. A moved or copied export has other file ids, and so must have another id itself; but if
 * the state went along, a mount can tell that the two are related.
 */
public final class ExportId {
  private static final int ORIGIN_BITS = 48;

  private static final int HINTS = 4;

  private ExportId() {}

  /** The state's part of the id. {@code disk} tells disks apart whose roots have the same id. */
  public static long ofState(long stateId, int disk) {
    return stateId ^ ((long) disk << ORIGIN_BITS);
  }

  /**
   * What a mount without a key shows in the place of the secret: digests of the first few exports
   * that it has caches of. A server can tell whether it is one of them, and cannot pose as one.
   */
  public static byte[] hints(List<Long> exports, long session) {
    ByteBuffer hints = ByteBuffer.allocate(HINTS * Long.BYTES);
    exports.stream()
        .distinct()
        .limit(HINTS)
        .forEach(export -> hints.putLong(digest(export, session)));
    return hints.array();
  }

  /** The first of these ids in the order of the greeting's hints. */
  public static Optional<Long> firstHinted(Request.Hello hello, Collection<Long> exports) {
    Map<Long, Long> byDigest = new HashMap<>();
    exports.forEach(export -> byDigest.put(digest(export, hello.session()), export));
    ByteBuffer hints = ByteBuffer.wrap(hello.secret());
    while (hints.remaining() >= Long.BYTES) {
      Long export = byDigest.get(hints.getLong());
      if (export != null) {
        return Optional.of(export);
      }
    }
    return Optional.empty();
  }

  private static long digest(long export, long session) {
    byte[] both = ByteBuffer.allocate(2 * Long.BYTES).putLong(export).putLong(session).array();
    return ByteBuffer.wrap(Blocks.hash(both)).getLong();
  }

  /** Whether two greetings come from one state directory, or from copies of one. */
  public static boolean haveOneOrigin(Reply.Welcome one, Reply.Welcome other) {
    long difference = one.export() ^ one.root() ^ other.export() ^ other.root();
    return (difference & ((1L << ORIGIN_BITS) - 1)) == 0;
  }
}
