package dev.larder.protocol.pipe;

import java.io.DataInputStream;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * The unit of a {@link Pipe}: a kind (1 byte), a lane (4) and a count (4).
 *
 * @param data the {@code count} bytes of {@link Kind#DATA}; else none
 */
record Packet(Kind kind, int lane, int count, byte[] data) {
  /** A kind's number is its position here. */
  enum Kind {
    OPEN,
    DATA,
    /** The lane's reader has taken {@code count} more bytes. */
    READ,
    CLOSE,
    PING,
    PONG
  }

  static final int DATA_BYTES = 64 << 10;

  static final int HEADER = 9;
  private static final int LANE = 1;
  private static final int COUNT = 5;
  private static final List<Kind> KINDS = List.of(Kind.values());
  private static final byte[] NO_DATA = {};

  static byte[] encode(Kind kind, int lane, int count) {
    return header(kind, lane, count, 0).array();
  }

  static byte[] encodeData(int lane, byte[] bytes, int from, int count) {
    return header(Kind.DATA, lane, count, count).put(bytes, from, count).array();
  }

  private static ByteBuffer header(Kind kind, int lane, int count, int room) {
    ByteBuffer packet = ByteBuffer.allocate(HEADER + room);
    return packet.put((byte) KINDS.indexOf(kind)).putInt(lane).putInt(count);
  }

  static Packet read(DataInputStream in) throws IOException {
    ByteBuffer header = ByteBuffer.allocate(HEADER);
    in.readFully(header.array());
    Kind kind = kindAt(header, 0);
    int length = lengthAt(header, 0) - HEADER;
    byte[] data = length == 0 ? NO_DATA : new byte[length];
    in.readFully(data);
    return new Packet(kind, laneAt(header, 0), header.getInt(COUNT), data);
  }

  static Kind kindAt(ByteBuffer bytes, int start) throws ProtocolException {
    int number = bytes.get(start);
    if (number < 0 || number >= KINDS.size()) {
      throw new ProtocolException("unknown kind of packet " + number);
    }
    return KINDS.get(number);
  }

  static int laneAt(ByteBuffer bytes, int start) {
    return bytes.getInt(start + LANE);
  }

  /** Of the whole packet, by its header. */
  static int lengthAt(ByteBuffer bytes, int start) throws ProtocolException {
    if (kindAt(bytes, start) != Kind.DATA) {
      return HEADER;
    }
    int count = bytes.getInt(start + COUNT);
    if (count <= 0 || count > DATA_BYTES) {
      throw new ProtocolException("a packet's length is out of range");
    }
    return HEADER + count;
  }
}
