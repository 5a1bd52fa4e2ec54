package dev.larder.protocol;

import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;
import java.util.zip.CRC32C;

/** Arithmetic on the blocks in which content is fetched, stored and checked. */
public final class Blocks {
  public static final int SIZE = 128 * 1024;

  /** Disks allocate, and holes begin and end, at multiples of this. */
  public static final int PAGE = 4096;

  private static final byte[] ZEROS = new byte[SIZE];

  private Blocks() {}

  /** How many blocks it takes to hold this many bytes. */
  public static long count(long bytes) {
    return bytes == 0 ? 0 : (bytes - 1) / SIZE + 1;
  }

  /** The length of one block of a file; 0 past its end. */
  public static int length(long block, long fileSize) {
    return (int) Math.max(0, Math.min(SIZE, fileSize - block * SIZE));
  }

  public static long wholePages(long bytes) {
    return (bytes + PAGE - 1) / PAGE * PAGE;
  }

  /** The blocks that hold any of these bytes. */
  public static Ranges touching(Ranges bytes) {
    Ranges blocks = new Ranges();
    bytes.list().forEach(range -> blocks.add(range.start() / SIZE, count(range.end())));
    return blocks;
  }

  /** The blocks of a file that lie wholly within these bytes. */
  public static Ranges inside(Ranges bytes, long fileSize) {
    Ranges blocks = new Ranges();
    for (Ranges.Range range : bytes.list()) {
      blocks.add(
          count(range.start()), range.end() >= fileSize ? count(fileSize) : range.end() / SIZE);
    }
    return blocks;
  }

  /** The bytes of a file that these blocks hold. */
  public static Ranges bytesOf(Ranges blocks, long fileSize) {
    Ranges bytes = new Ranges();
    for (Ranges.Range range : blocks.list()) {
      bytes.add(range.start() * SIZE, Math.min(fileSize, range.end() * SIZE));
    }
    return bytes;
  }

  /** Whether up to one block of bytes is all zero. */
  public static boolean isZero(byte[] data, int from, int to) {
    return Arrays.equals(data, from, to, ZEROS, 0, to - from);
  }

  /** Whether what remains of the buffer, up to one block, is all zero. */
  public static boolean isZero(ByteBuffer data) {
    return data.mismatch(ByteBuffer.wrap(ZEROS, 0, data.remaining())) < 0;
  }

  /** The pages of the data that are not all zero, as positions in the array. */
  public static Ranges nonZeroPages(byte[] data) {
    Ranges pages = new Ranges();
    int start = 0;
    for (int at = 0; at < data.length; at += PAGE) {
      int end = Math.min(data.length, at + PAGE);
      if (data[at] == 0 && isZero(data, at, end)) {
        pages.add(start, at);
        start = end;
      }
    }
    return pages.add(start, data.length);
  }

  /** A quick checksum, against damage. */
  public static int checksum(byte[] data, int from, int length) {
    return checksum(ByteBuffer.wrap(data, from, length));
  }

  /** A quick checksum of what remains of the buffer, which this uses up. */
  public static int checksum(ByteBuffer data) {
    CRC32C crc = new CRC32C();
    crc.update(data);
    return (int) crc.getValue();
  }

  /** SHA-256, to prove two blocks equal without sending either. */
  public static byte[] hash(byte[] data) {
    try {
      return MessageDigest.getInstance("SHA-256").digest(data);
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException(e);
    }
  }
}
