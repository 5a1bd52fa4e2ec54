package dev.larder.protocol.blocks;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ranges;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A checksum for each block of a file that may be huge and sparse. Not thread-safe. */
public final class Checksums {
  private static final int PAGE = 1024;

  // Most files have one short page.
  private int[] first = {};
  private @Nullable Map<Long, int[]> others;

  /** Ignores trailing zeros, so that a block's checksum stays right when its file grows. */
  public static int of(ByteBuffer data) {
    int start = data.position();
    int end = data.limit();
    while (end - start >= Blocks.PAGE
        && data.get(end - 1) == 0
        && Blocks.isZero(data.slice(end - Blocks.PAGE, Blocks.PAGE))) {
      end -= Blocks.PAGE;
    }
    while (end > start && data.get(end - 1) == 0) {
      end--;
    }
    return Blocks.checksum(data.slice(start, end - start)) + (end - start);
  }

  public static int of(byte[] data, int from, int length) {
    return of(ByteBuffer.wrap(data, from, length));
  }

  public static int of(byte[] data) {
    return of(data, 0, data.length);
  }

  public boolean isEmpty() {
    return first.length == 0 && others == null;
  }

  public int get(long block) {
    int[] page = block < PAGE ? first : others == null ? null : others.get(block / PAGE);
    int index = (int) (block % PAGE);
    return page == null || index >= page.length ? 0 : page[index];
  }

  public void put(long block, int checksum) {
    if (block < PAGE) {
      if (block >= first.length) {
        first = Arrays.copyOf(first, (int) Math.min(PAGE, 2 * block + 1));
      }
      first[(int) block] = checksum;
      return;
    }
    if (others == null) {
      others = new HashMap<>();
    }
    others.computeIfAbsent(block / PAGE, unused -> new int[PAGE])[(int) (block % PAGE)] = checksum;
  }

  public byte[] pack(Ranges blocks) {
    ByteBuffer packed = ByteBuffer.allocate(Math.toIntExact(blocks.total() * Integer.BYTES));
    blocks.forEachPiece(1, block -> packed.putInt(get(block.start())));
    return packed.array();
  }

  public void unpack(Ranges blocks, byte[] packed) {
    ByteBuffer in = ByteBuffer.wrap(packed);
    blocks.forEachPiece(1, block -> put(block.start(), in.getInt()));
  }
}
