package dev.larder.protocol.wire;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Limits;
import java.util.Queue;
import java.util.concurrent.ArrayBlockingQueue;

/**
 * Spare arrays for frames that carry a chunk. A new one for each frame would have to be zeroed, and
 * would push the content out of the processor's cache.
 */
final class ChunkBuffers {
  static final int BYTES = Limits.CHUNK_BYTES + Blocks.PAGE;

  private static final Queue<byte[]> SPARE = new ArrayBlockingQueue<>(4);

  private ChunkBuffers() {}

  /** An array of at least this length and under twice that, which may hold an earlier frame. */
  static byte[] take(int length) {
    if (length <= BYTES / 2 || length > BYTES) {
      return new byte[length];
    }
    byte[] spare = SPARE.poll();
    return spare != null ? spare : new byte[BYTES];
  }

  /** The caller must keep no reference to it. */
  static void giveBack(byte[] buffer) {
    if (buffer.length == BYTES) {
      SPARE.offer(buffer);
    }
  }
}
