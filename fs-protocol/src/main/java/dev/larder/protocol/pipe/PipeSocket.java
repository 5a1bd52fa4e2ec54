package dev.larder.protocol.pipe;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.ProtocolException;
import java.net.Socket;
import java.net.SocketException;
import java.net.SocketImpl;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.Consumer;

/** One lane of a {@link Pipe}. It has a socket's streams, timeout and close, and nothing else. */
final class PipeSocket extends Socket {
  /** Under the smallest window, or a sender could wait for a report that never comes. */
  private static final int REPORT_BYTES = SendWindow.SMALLEST / 2;

  /** On a fast link reports are gathered, since each wakes every process on the way back. */
  private static final int GATHERED_BYTES = 512 << 10;

  private static final long GATHER_MILLIS = 3;

  private final int number;
  private final Consumer<byte[]> outbox;
  private final Runnable whenClosed;

  /** Is notified of every change. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final SendWindow window = new SendWindow();

  @GuardedBy("lock")
  private final Deque<ByteBuffer> received = new ArrayDeque<>();

  @GuardedBy("lock")
  private int unread;

  /** The bytes that are worth waking the reader for. */
  @GuardedBy("lock")
  private int awaited;

  @GuardedBy("lock")
  private int unreported;

  /** When they had become enough for a report. */
  @GuardedBy("lock")
  private long dueSince;

  @GuardedBy("lock")
  private int timeoutMillis;

  @GuardedBy("lock")
  private boolean ended;

  @GuardedBy("lock")
  private boolean closed;

  /** {@code outbox} takes packets without waiting. */
  PipeSocket(int number, Consumer<byte[]> outbox, Runnable whenClosed) throws SocketException {
    super((SocketImpl) null);
    this.number = number;
    this.outbox = outbox;
    this.whenClosed = whenClosed;
  }

  void onData(byte[] data) throws IOException {
    synchronized (lock) {
      unread += data.length;
      if (unread > SendWindow.LARGEST) {
        throw new ProtocolException("more was sent than the window allows");
      }
      received.add(ByteBuffer.wrap(data));
      if (unread >= awaited) {
        lock.notifyAll();
      }
    }
  }

  void onRead(int count) throws IOException {
    synchronized (lock) {
      window.read(count, millis());
      lock.notifyAll();
    }
  }

  /** The other side has closed the lane, or the pipe has ended. What has arrived stays readable. */
  void onEnd() {
    synchronized (lock) {
      ended = true;
      lock.notifyAll();
    }
  }

  private int receive(byte[] into, int from, int length) throws IOException {
    synchronized (lock) {
      long start = millis();
      while (received.isEmpty() && !ended) {
        long left = timeoutMillis == 0 ? Long.MAX_VALUE : start + timeoutMillis - millis();
        if (left <= 0) {
          throw new SocketTimeoutException("Read timed out");
        }
        long untilReport = reportIfDue();
        // A reader that wakes soon anyway need not be woken for each packet of a long frame.
        awaited =
            untilReport <= GATHER_MILLIS && length > Packet.DATA_BYTES
                ? Math.min(length, GATHERED_BYTES)
                : 0;
        Threads.waitOn(lock, Math.min(left, untilReport));
      }
      if (closed) {
        throw new SocketException("Socket closed");
      }
      ByteBuffer next = received.peek();
      if (next == null) {
        return -1;
      }
      int count = Math.min(length, next.remaining());
      next.get(into, from, count);
      unread -= count;
      dueSince = unreported < REPORT_BYTES ? millis() : dueSince;
      unreported += count;
      if (!next.hasRemaining()) {
        received.remove();
        reportIfDue();
      }
      return count;
    }
  }

  /** Returns the milliseconds after which it must be called again. */
  @GuardedBy("lock")
  private long reportIfDue() {
    if (unreported < REPORT_BYTES || ended) {
      return Long.MAX_VALUE;
    }
    long left = dueSince + GATHER_MILLIS - millis();
    if (left > 0 && unreported < GATHERED_BYTES) {
      return left;
    }
    outbox.accept(Packet.encode(Packet.Kind.READ, number, unreported));
    unreported = 0;
    return Long.MAX_VALUE;
  }

  private int send(byte[] bytes, int from, int length) throws IOException {
    synchronized (lock) {
      while (window.room() < Math.min(length, REPORT_BYTES) && !ended) {
        Threads.waitOn(lock, Long.MAX_VALUE);
      }
      if (ended) {
        throw new SocketException(closed ? "Socket closed" : "Broken pipe");
      }
      int count = Math.min(length, Math.min(window.room(), Packet.DATA_BYTES));
      window.sent(count, millis());
      outbox.accept(Packet.encodeData(number, bytes, from, count));
      return count;
    }
  }

  private static long millis() {
    return System.nanoTime() / 1_000_000;
  }

  @Override
  public InputStream getInputStream() {
    return new InputStream() {
      @Override
      public int read() throws IOException {
        byte[] one = new byte[1];
        return read(one, 0, 1) < 0 ? -1 : Byte.toUnsignedInt(one[0]);
      }

      @Override
      public int read(byte[] into, int from, int length) throws IOException {
        return length == 0 ? 0 : receive(into, from, length);
      }
    };
  }

  @Override
  public OutputStream getOutputStream() {
    return new OutputStream() {
      @Override
      public void write(int value) throws IOException {
        write(new byte[] {(byte) value}, 0, 1);
      }

      @Override
      public void write(byte[] bytes, int from, int length) throws IOException {
        for (int done = 0; done < length; ) {
          done += send(bytes, from + done, length - done);
        }
      }
    };
  }

  @Override
  @SuppressWarnings("UnsynchronizedOverridesSynchronized")
  public void setSoTimeout(int millis) {
    synchronized (lock) {
      timeoutMillis = millis;
    }
  }

  @Override
  public InetAddress getInetAddress() {
    return InetAddress.getLoopbackAddress();
  }

  /** Never waits. What was written before is still sent. */
  @Override
  @SuppressWarnings("UnsynchronizedOverridesSynchronized")
  public void close() {
    synchronized (lock) {
      if (!ended) {
        outbox.accept(Packet.encode(Packet.Kind.CLOSE, number, 0));
      }
      ended = true;
      closed = true;
      received.clear();
      lock.notifyAll();
    }
    whenClosed.run();
  }

  @Override
  public String toString() {
    return "lane " + number;
  }
}
