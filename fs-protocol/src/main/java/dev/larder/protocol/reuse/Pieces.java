package dev.larder.protocol.reuse;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;

/**
 * Cuts content at places that depend only on the kibibyte before them, so that the same bytes are
 * cut alike wherever they lie. If two builds cut differently they find less, but nothing wrong.
 */
public final class Pieces {
  /** A smaller file is not worth searching. */
  public static final int SMALLEST_SOURCE = 32 << 10;

  /** How many of a piece's bytes its key covers. */
  static final int KEY_BYTES = 1024;

  private static final int SHORTEST = 1024;
  private static final int LONGEST = 64 << 10;

  /** A cut needs the top 13 bits of the rolling hash clear, which makes pieces of about 9 KiB. */
  private static final int UNUSED_BITS = Long.SIZE - 13;

  private static final long[] GEAR = new SplittableRandom(0x4c6172646572L).longs(256).toArray();

  private Pieces() {}

  /** Describes all the bytes, in order. */
  public static List<Piece> of(byte[] data) {
    List<Piece> pieces = new ArrayList<>();
    for (int start = 0; start < data.length; ) {
      int end = nextCut(data, start, Math.min(data.length, start + LONGEST));
      int length = end - start;
      pieces.add(new Piece(length, key(data, start, length), hash(data, start, length)));
      start = end;
    }
    return pieces;
  }

  /** How many bytes a peer's pieces stand for. Throws if no chunk can have been cut so. */
  public static int lengthOf(List<Piece> pieces) {
    long total = pieces.stream().mapToLong(Piece::length).sum();
    if (total > Limits.CHUNK_BYTES
        || pieces.size() > Limits.CHUNK_BYTES / SHORTEST + 1
        || pieces.stream().anyMatch(piece -> piece.length() <= 0)) {
      throw new FsException(Errno.EINVAL, "these pieces do not make a chunk");
    }
    return (int) total;
  }

  /** The first cut after {@code from}, or else {@code end}. */
  static int nextCut(byte[] data, int from, int end) {
    long[] gear = GEAR;
    long rolling = 0;
    int lastMark = from;
    for (int i = from; i < end; i++) {
      rolling = (rolling << 1) + gear[data[i] & 0xff];
      if (rolling >>> UNUSED_BITS == 0) {
        if (i - lastMark >= SHORTEST) {
          return i + 1;
        }
        lastMark = i;
      }
    }
    return end;
  }

  static int key(byte[] data, int from, int length) {
    return Blocks.checksum(data, from, Math.min(KEY_BYTES, length));
  }

  static boolean isAt(Piece piece, byte[] data, int from) {
    return key(data, from, piece.length()) == piece.key()
        && Arrays.equals(hash(data, from, piece.length()), piece.hash());
  }

  private static byte[] hash(byte[] data, int from, int length) {
    return Blocks.hash(Arrays.copyOfRange(data, from, from + length));
  }
}
