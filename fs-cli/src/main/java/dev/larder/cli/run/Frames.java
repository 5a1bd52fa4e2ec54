package dev.larder.cli.run;

import dev.larder.protocol.wire.Codec;
import java.io.EOFException;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.WritableByteChannel;
import java.util.List;
import java.util.Optional;

/** What the two ends of one command tell each other: a kind, a number, a length, and bytes. */
final class Frames {
  /** A kind's number is its position here. */
  enum Kind {
    /** The first frame: the {@link #VERSION}, and a {@link Start}. */
    START,
    /** From the host, as its last frame: why it runs nothing. */
    REFUSAL,
    /** Bytes of the standard stream with that number. */
    DATA,
    /** To the host: the input has ended, or no one reads that output any more. */
    CLOSE,
    /** From the host: so many more bytes of input have left its queue. With 0, a sign of life. */
    TAKEN,
    /**
     * To the host: a signal's number. 0 follows a Ctrl-C for the terminal, and asks for a sign of
     * life.
     */
    SIGNAL,
    /** To the host: the terminal's rows in the upper 16 bits, and its columns in the lower. */
    RESIZE,
    /** From the host, as its last frame: the exit code. */
    EXIT
  }

  record Frame(Kind kind, int number, byte[] bytes) {}

  /** With no {@code words} it starts a shell. */
  record Start(byte[] directory, List<byte[]> words, Optional<TerminalSettings> terminal) {}

  /**
   * Those of the terminal on standard input and output.
   *
   * @param type the value of {@code TERM}
   * @param modes as {@code stty -g} prints them
   * @param size as in {@link Kind#RESIZE}
   * @param showsErrors whether standard error leads there too
   */
  record TerminalSettings(String type, String modes, int size, boolean showsErrors) {}

  /** After an upgrade the command is newer than a running mount and its relay. */
  static final int VERSION = 1;

  static final int INPUT = 0;
  static final int OUTPUT = 1;
  static final int ERRORS = 2;

  static final int DATA_BYTES = 32 << 10;

  /** The host queues this much input, so that a signal never waits behind what no one reads. */
  static final int INPUT_WINDOW = 2 << 20;

  private static final int HEADER = 9;
  private static final int LONGEST = 16 << 20;
  private static final List<Kind> KINDS = List.of(Kind.values());

  private final ReadableByteChannel in;
  private final WritableByteChannel out;

  Frames(ReadableByteChannel in, WritableByteChannel out) {
    this.in = in;
    this.out = out;
  }

  boolean sendStart(Start start) {
    ByteBuffer encoded = Codec.encode(start, 0);
    byte[] bytes = new byte[encoded.remaining()];
    encoded.get(bytes);
    return send(Kind.START, VERSION, bytes);
  }

  boolean send(Kind kind, int number) {
    return send(kind, number, new byte[0]);
  }

  /** Returns false if the other end has gone, which {@link #receive} reports too. */
  synchronized boolean send(Kind kind, int number, byte[] bytes) {
    ByteBuffer frame = ByteBuffer.allocate(HEADER + bytes.length);
    frame.put((byte) KINDS.indexOf(kind)).putInt(number).putInt(bytes.length).put(bytes).flip();
    try {
      while (frame.hasRemaining()) {
        out.write(frame);
      }
      return true;
    } catch (IOException gone) {
      return false;
    }
  }

  /** One thread at a time calls it. */
  Frame receive() throws IOException {
    ByteBuffer header = read(HEADER).flip();
    int kind = header.get();
    int number = header.getInt();
    int length = header.getInt();
    if (kind < 0 || kind >= KINDS.size() || length < 0 || length > LONGEST) {
      throw new ProtocolException("a frame of kind " + kind + " and " + length + " bytes");
    }
    return new Frame(KINDS.get(kind), number, read(length).array());
  }

  private ByteBuffer read(int length) throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(length);
    while (bytes.hasRemaining()) {
      if (in.read(bytes) < 0) {
        throw new EOFException("the connection closed");
      }
    }
    return bytes;
  }
}
