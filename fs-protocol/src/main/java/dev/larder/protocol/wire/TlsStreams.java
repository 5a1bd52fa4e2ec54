package dev.larder.protocol.wire;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.Socket;
import java.nio.ByteBuffer;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.SSLEngineResult;
import javax.net.ssl.SSLEngineResult.HandshakeStatus;
import javax.net.ssl.SSLEngineResult.Status;
import javax.net.ssl.SSLException;
import javax.net.ssl.SSLHandshakeException;

/**
 * TLS over a socket that one thread reads while another writes. The JDK's {@code SSLSocket} is not
 * safe for that: its reader and its writer can change keys at the same moment, which garbles the
 * stream, and its reader waits for a stuck writer. Here they take turns at the engine, and the
 * reader never writes. Many records share one system call, and only content gets large buffers.
 */
final class TlsStreams {
  private static final int SMALL = 2048;
  private static final int LARGEST_READ = 64 * 1024;
  private static final int LARGEST_WRITE = 128 * 1024;

  /** Only a peer that asks for new keys without end causes more. */
  private static final int MOST_OWED = 1 << 20;

  private final SSLEngine engine;
  private final InputStream source;
  private final OutputStream target;
  private final int recordBytes;
  private final Input input = new Input();
  private final Output output;

  /** Records of the engine's own, which precede the next data. Its monitor guards the engine. */
  private final ByteArrayOutputStream owed = new ByteArrayOutputStream(0);

  /** Shakes hands. */
  TlsStreams(SSLEngine engine, Socket socket) throws IOException {
    this.engine = engine;
    source = socket.getInputStream();
    target = socket.getOutputStream();
    recordBytes = engine.getSession().getPacketBufferSize();
    output = new Output();
    engine.beginHandshake();
    serveEngine();
    sendOwed();
    while (engine.getHandshakeStatus() != HandshakeStatus.NOT_HANDSHAKING) {
      if (!input.openNextRecord()) {
        throw new SSLHandshakeException("the other side ended the handshake");
      }
      sendOwed();
    }
  }

  InputStream input() {
    return input;
  }

  OutputStream output() {
    return output;
  }

  private void sendOwed() throws IOException {
    if (owed.size() > 0) {
      owed.writeTo(target);
      owed.reset();
    }
  }

  /** Does what the engine needs before it takes more records or data. */
  private void serveEngine() throws IOException {
    while (true) {
      HandshakeStatus need = engine.getHandshakeStatus();
      if (need == HandshakeStatus.NEED_TASK) {
        engine.getDelegatedTask().run();
      } else if (need == HandshakeStatus.NEED_WRAP && owed.size() < MOST_OWED) {
        ByteBuffer record = ByteBuffer.allocate(recordBytes);
        Status status = engine.wrap(ByteBuffer.allocate(0), record).getStatus();
        owed.write(record.array(), 0, record.position());
        if (status != Status.OK) {
          return;
        }
      } else if (need == HandshakeStatus.NEED_WRAP) {
        throw new SSLException("the other side changes keys too often");
      } else {
        return;
      }
    }
  }

  private final class Input extends InputStream {
    private ByteBuffer sealed = ByteBuffer.allocate(SMALL).limit(0);
    private ByteBuffer plain = ByteBuffer.allocate(SMALL).limit(0);

    @Override
    public int read() throws IOException {
      byte[] one = new byte[1];
      return read(one, 0, 1) < 0 ? -1 : Byte.toUnsignedInt(one[0]);
    }

    @Override
    public int read(byte[] into, int from, int length) throws IOException {
      while (length > 0 && !plain.hasRemaining()) {
        if (!openNextRecord()) {
          return -1;
        }
      }
      int count = Math.min(length, plain.remaining());
      plain.get(into, from, count);
      return count;
    }

    /** Returns false at the end of the stream. */
    boolean openNextRecord() throws IOException {
      while (true) {
        Status status = sealed.hasRemaining() ? unwrap() : Status.BUFFER_UNDERFLOW;
        if (status == Status.BUFFER_OVERFLOW) {
          plain = ByteBuffer.allocate(2 * plain.capacity()).limit(0);
        } else if (status != Status.BUFFER_UNDERFLOW) {
          return status == Status.OK;
        } else if (!receive()) {
          return false;
        }
      }
    }

    private Status unwrap() throws IOException {
      synchronized (owed) {
        try {
          Status status = engine.unwrap(sealed, plain.clear()).getStatus();
          serveEngine();
          return status;
        } finally {
          plain.flip();
        }
      }
    }

    private boolean receive() throws IOException {
      boolean grows = sealed.limit() == sealed.capacity() && sealed.capacity() < LARGEST_READ;
      sealed = grows ? ByteBuffer.allocate(2 * sealed.capacity()).put(sealed) : sealed.compact();
      try {
        int count = source.read(sealed.array(), sealed.position(), sealed.remaining());
        sealed.position(sealed.position() + Math.max(0, count));
        return count > 0;
      } finally {
        sealed.flip();
      }
    }
  }

  /** One thread at a time writes. */
  private final class Output extends OutputStream {
    private final ByteBuffer oneRecord = ByteBuffer.allocate(recordBytes);

    @Override
    public void write(int value) throws IOException {
      write(new byte[] {(byte) value}, 0, 1);
    }

    @Override
    public void write(byte[] bytes, int from, int length) throws IOException {
      ByteBuffer rest = ByteBuffer.wrap(bytes, from, length);
      ByteBuffer batch =
          length <= recordBytes
              ? oneRecord.clear()
              : ByteBuffer.allocate(Math.min(LARGEST_WRITE, length) + recordBytes);
      while (rest.hasRemaining()) {
        byte[] earlier = wrapUnlessOwing(rest, batch);
        if (earlier.length > 0 || !rest.hasRemaining() || batch.remaining() < recordBytes) {
          target.write(batch.array(), 0, batch.position());
          batch.clear();
        }
        if (earlier.length > 0) {
          target.write(earlier);
        }
      }
    }

    /** Returns the records that must be sent before any more data, or else adds one of data. */
    private byte[] wrapUnlessOwing(ByteBuffer data, ByteBuffer batch) throws IOException {
      synchronized (owed) {
        byte[] earlier = owed.toByteArray();
        owed.reset();
        if (earlier.length == 0) {
          SSLEngineResult result = engine.wrap(data, batch);
          if (result.getStatus() != Status.OK || result.bytesProduced() == 0) {
            throw new SSLException("cannot send: " + result.getStatus());
          }
          serveEngine();
        }
        return earlier;
      }
    }
  }
}
