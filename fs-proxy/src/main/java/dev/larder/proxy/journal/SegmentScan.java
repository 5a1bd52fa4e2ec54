package dev.larder.proxy.journal;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.function.BiConsumer;

/**
 * Reads what is intact in one of a journal's files. Each line starts with the journal's id, by
 * which the next one can be found after damage.
 */
public final class SegmentScan {
  private SegmentScan() {}

  static byte[] frame(long journal, Line line) {
    byte[] sealed = Sealed.seal(line);
    return ByteBuffer.allocate(Long.BYTES + sealed.length).putLong(journal).put(sealed).array();
  }

  /** The line at the buffer's position, which moves past it; empty if it is damaged. */
  static Optional<Line> next(long journal, ByteBuffer in) {
    int start = in.position();
    Optional<Line> line =
        in.remaining() >= Long.BYTES && in.getLong() == journal
            ? Sealed.next(Line.class, in)
            : Optional.empty();
    if (line.isEmpty()) {
      in.position(start);
    }
    return line;
  }

  /** Returns whether anything was damaged. A last line that is merely cut short is not. */
  public static boolean read(
      long journal, long segment, byte[] bytes, BiConsumer<Line.Spot, Line> reader) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    int firstBad = -1;
    boolean intactAfterBad = false;
    while (in.hasRemaining()) {
      int start = in.position();
      Optional<Line> line = next(journal, in);
      if (line.isPresent()) {
        intactAfterBad |= firstBad >= 0;
        reader.accept(new Line.Spot(segment, start, in.position() - start), line.get());
      } else {
        firstBad = firstBad < 0 ? start : firstBad;
        in.position(start + 1);
      }
    }
    return intactAfterBad || (firstBad >= 0 && !isCutShort(journal, in.position(firstBad)));
  }

  // A kill ends a write early. A power loss leaves zeros in place of what had not been written.
  private static boolean isCutShort(long journal, ByteBuffer tail) {
    int start = tail.position();
    int end = tail.limit();
    while (end > start && tail.get(end - 1) == 0) {
      end--;
    }
    int header = Long.BYTES + 2 * Integer.BYTES;
    if (end - start < header) {
      return true;
    }
    long claimedEnd = (long) start + header + tail.getInt(start + Long.BYTES);
    boolean endsInLostPage = Blocks.wholePages(end) < claimedEnd;
    return tail.getLong(start) == journal && (claimedEnd > tail.limit() || endsInLostPage);
  }
}
