package dev.larder.protocol.wire;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import java.io.DataInputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.function.LongConsumer;

/**
 * A message on a connection.
 *
 * @param id pairs a reply with its request and an acknowledgement with its notice; 0 on a request
 *     that wants no reply
 * @param bytes its size on the wire
 */
public record Frame(long id, Message message, int bytes) {
  /** The body's length (4 bytes), its length before compression or 0 (4), kind (2) and id (8). */
  static final int HEADER = 18;

  /**
   * Reads one frame whose body is at most {@code limit} bytes, compressed or not. {@code
   * beforeBody} hears that size before any memory is taken for it.
   */
  public static Frame read(DataInputStream in, int limit, LongConsumer beforeBody)
      throws IOException {
    ByteBuffer header = ByteBuffer.allocate(HEADER);
    in.readFully(header.array());
    int length = header.getInt();
    int expanded = header.getInt();
    int kind = header.getShort();
    if (length < 0 || length > limit || expanded < 0 || expanded > limit) {
      throw new Malformed("a frame is larger than the limit of " + limit + " bytes");
    }
    if (kind < 0 || kind >= Catalog.KINDS.size()) {
      throw new Malformed("unknown kind of message " + kind);
    }
    beforeBody.accept(Math.max(length, expanded));
    byte[] received = ChunkBuffers.take(length);
    in.readFully(received, 0, length);
    ByteBuffer body =
        expanded > 0
            ? ByteBuffer.wrap(Compressor.expand(received, length, expanded))
            : ByteBuffer.wrap(received, 0, length);
    Message message = Codec.decode(Catalog.KINDS.get(kind), body);
    ChunkBuffers.giveBack(received);
    return new Frame(header.getLong(), message, HEADER + length);
  }

  /** A frame's bytes, uncompressed. */
  public static ByteBuffer encode(long id, Message message) {
    ByteBuffer frame = Codec.encode(message, HEADER);
    int length = frame.limit() - HEADER;
    if (length > Limits.FRAME_BYTES) {
      throw new FsException(Errno.EFBIG, "a message is larger than the frame limit");
    }
    return frame
        .putInt(0, length)
        .putShort(8, (short) Catalog.KINDS.indexOf(message.getClass()))
        .putLong(10, id);
  }
}
