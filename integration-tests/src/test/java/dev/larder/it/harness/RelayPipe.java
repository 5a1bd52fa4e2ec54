package dev.larder.it.harness;

import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.ClosedChannelException;
import java.nio.channels.SocketChannel;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * One direction of a relayed connection. Bytes that must wait go into a queue that a second thread
 * drains, so that a delay does not stop the reading and cap the throughput.
 */
final class RelayPipe {
  private static final int READ_BYTES = 256 << 10;

  /** Little, so that connections take turns at a bottleneck. */
  private static final int SLOW_READ_BYTES = 16 << 10;

  /** Or megabytes would wait before a bottleneck, which a real link has no room for. */
  private static final int SLOW_BUFFER_BYTES = 128 << 10;

  /** Enough for 3 GiB/s at a round trip of 40 ms. */
  private static final int MAX_QUEUED_BYTES = 64 << 20;

  /** An empty parcel is the end of the stream. */
  private record Parcel(ByteBuffer bytes, long dueNanos) {}

  private final Relay relay;
  private final SocketChannel from;
  private final SocketChannel to;
  private final AtomicLong counter;
  private final Supplier<@Nullable Bottleneck> limit;
  private final BlockingQueue<Parcel> queue = new LinkedBlockingQueue<>();
  private final Semaphore room = new Semaphore(MAX_QUEUED_BYTES);
  private volatile boolean readFailed;
  private volatile boolean drained;
  private volatile boolean stranded;

  RelayPipe(
      Relay relay,
      SocketChannel from,
      SocketChannel to,
      AtomicLong counter,
      Supplier<@Nullable Bottleneck> limit) {
    this.limit = limit;
    this.relay = relay;
    this.from = from;
    this.to = to;
    this.counter = counter;
  }

  void start(RelayPipe opposite) {
    Thread reader = Relay.daemon(this::readAll);
    Relay.daemon(() -> writeAll(reader, opposite));
  }

  boolean isClosed() {
    return !from.isOpen() && !to.isOpen();
  }

  boolean isStranded() {
    return stranded;
  }

  /** From now on nothing passes, not even the end of the stream. */
  void strand() {
    stranded = true;
  }

  /** Makes {@link #abort()} send a reset, with no orderly end before it. */
  void prepareReset() {
    strand();
    try {
      to.setOption(StandardSocketOptions.SO_LINGER, 0);
    } catch (IOException closedAlready) {
      abort();
    }
  }

  void abort() {
    close(from);
    close(to);
  }

  static void close(Closeable channel) {
    try {
      channel.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void readAll() {
    ByteBuffer buffer = ByteBuffer.allocateDirect(READ_BYTES);
    try {
      while (read(buffer)) {
        Bottleneck bottleneck = limit.get();
        long delay = relay.oneWayNanos();
        if (delay == 0 && bottleneck == null && room.availablePermits() == MAX_QUEUED_BYTES) {
          deliver(buffer);
        } else {
          room.acquire(buffer.remaining());
          ByteBuffer copy = ByteBuffer.allocate(buffer.remaining()).put(buffer).flip();
          long sent = bottleneck == null ? System.nanoTime() : bottleneck.admit(copy.remaining());
          queue.add(new Parcel(copy, sent + delay));
        }
      }
    } catch (IOException | InterruptedException e) {
      // The writer passes the break on, after the bytes that came before it.
      readFailed = true;
    } finally {
      queue.add(new Parcel(ByteBuffer.allocate(0), System.nanoTime() + relay.oneWayNanos()));
    }
  }

  /** Returns false at the end of the stream. */
  private boolean read(ByteBuffer buffer) throws IOException {
    buffer.clear();
    if (limit.get() != null) {
      from.setOption(StandardSocketOptions.SO_RCVBUF, SLOW_BUFFER_BYTES);
      buffer.limit(SLOW_READ_BYTES);
    }
    boolean open = from.read(buffer) >= 0;
    buffer.flip();
    return open;
  }

  private void writeAll(Thread reader, RelayPipe opposite) {
    try {
      int length;
      do {
        Parcel parcel = queue.take();
        while (parcel.dueNanos() - System.nanoTime() > 0) {
          LockSupport.parkNanos(parcel.dueNanos() - System.nanoTime());
        }
        length = parcel.bytes().remaining();
        deliver(parcel.bytes());
        room.release(length);
      } while (length > 0);
      to.shutdownOutput();
      drained = true;
      if (readFailed || opposite.drained) {
        abort();
      }
    } catch (IOException | InterruptedException e) {
      abort();
      reader.interrupt();
    }
  }

  private void deliver(ByteBuffer bytes) throws IOException, InterruptedException {
    relay.awaitAudible(this, counter);
    if (!to.isOpen()) {
      throw new ClosedChannelException();
    }
    counter.addAndGet(bytes.remaining());
    while (bytes.hasRemaining()) {
      to.write(bytes);
    }
  }
}
