package dev.larder.protocol.wire;

import dev.larder.protocol.Blocks;
import java.nio.ByteBuffer;

/** A growing buffer of big-endian values. */
final class Encoder {
  private ByteBuffer buffer;

  /** Leaves room for a header at the start. */
  Encoder(int header) {
    buffer = ByteBuffer.allocate(header + 256).position(header);
  }

  ByteBuffer room(int bytes) {
    if (buffer.remaining() < bytes) {
      // Content comes in several blocks, so one step to a whole chunk saves copying them again.
      int wanted = buffer.position() + bytes;
      int ahead = buffer.position() >= Blocks.SIZE ? ChunkBuffers.BYTES : 0;
      int capacity = Math.max(Math.max(wanted + 64, ahead), buffer.capacity() * 2);
      buffer = ByteBuffer.wrap(ChunkBuffers.take(capacity)).put(buffer.flip());
    }
    return buffer;
  }

  void bytes(byte[] bytes) {
    room(Integer.BYTES + bytes.length).putInt(bytes.length).put(bytes);
  }

  /** All that was written, with the header's room. */
  ByteBuffer finish() {
    return buffer.flip();
  }
}
