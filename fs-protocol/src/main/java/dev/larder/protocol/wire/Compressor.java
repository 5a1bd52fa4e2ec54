package dev.larder.protocol.wire;

import com.github.luben.zstd.Zstd;
import com.github.luben.zstd.ZstdException;
import java.nio.ByteBuffer;

/**
 * Compresses one connection's frames while that pays: while the bytes that it saves would take
 * longer to send than compressing them takes. Not thread-safe.
 */
final class Compressor {
  private static final int LEVEL = 1;
  private static final int SMALLEST = 1024;
  private static final int PROBE_INTERVAL = 64;
  private static final int PROBE_BYTES = 32 * 1024;

  /** Until this much has gone out, the socket's buffers hide the speed of the link. */
  private static final double SETTLED_BYTES = 8 << 20;

  private static final double MEMORY_BYTES = 32 << 20;

  private double sentBytes;
  private double sentNanos;
  private double savedShare = 1;
  private double nanosPerByte;
  private int skipped;

  /** The frame, compressed if that is worth it. */
  ByteBuffer shrink(ByteBuffer frame) {
    int length = frame.limit() - Frame.HEADER;
    if (length < SMALLEST) {
      return frame;
    }
    if (length >= PROBE_BYTES && !pays()) {
      if (++skipped % PROBE_INTERVAL == 0 || savedShare < 0.05) {
        compress(frame, PROBE_BYTES);
      }
      return frame;
    }
    ByteBuffer packed = compress(frame, length);
    return packed.limit() < frame.limit() ? packed : frame;
  }

  /** Notes how long the socket took to accept a frame. */
  void sent(int bytes, long nanos) {
    if (bytes >= PROBE_BYTES) {
      double kept = Math.max(0, 1 - bytes / MEMORY_BYTES);
      sentBytes = sentBytes * kept + bytes;
      sentNanos = sentNanos * kept + (double) nanos;
    }
  }

  private boolean pays() {
    // The peer spends about half as long again to expand the frame.
    return savedShare >= 0.05
        && (sentBytes < SETTLED_BYTES || savedShare * sentNanos / sentBytes > 1.5 * nanosPerByte);
  }

  private ByteBuffer compress(ByteBuffer frame, int length) {
    int room = (int) Zstd.compressBound(length);
    byte[] packed = new byte[Frame.HEADER + room];
    long start = System.nanoTime();
    int size =
        (int)
            Zstd.compressByteArray(
                packed, Frame.HEADER, room, frame.array(), Frame.HEADER, length, LEVEL);
    if (length >= PROBE_BYTES) {
      nanosPerByte = (nanosPerByte + (double) (System.nanoTime() - start) / length) / 2;
      savedShare = 1 - (double) size / length;
    }
    System.arraycopy(frame.array(), 0, packed, 0, Frame.HEADER);
    return ByteBuffer.wrap(packed, 0, Frame.HEADER + size).putInt(0, size).putInt(4, length);
  }

  static byte[] expand(byte[] packed, int packedLength, int length) throws Malformed {
    byte[] body = new byte[length];
    try {
      if (Zstd.decompressByteArray(body, 0, length, packed, 0, packedLength) == length) {
        return body;
      }
    } catch (ZstdException e) {
      throw new Malformed("a compressed frame is damaged or too large: " + e.getMessage());
    }
    throw new Malformed("a compressed frame is not of its stated size");
  }
}
