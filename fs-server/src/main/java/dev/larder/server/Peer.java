package dev.larder.server;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One authenticated connection of a session. */
final class Peer implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Peer.class);

  private final Connection connection;
  private final Executor workers;
  private final Thread reader = Thread.currentThread();
  private final Queue<Frame> outbox = new ArrayDeque<>();
  private boolean draining;
  private volatile boolean closed;
  private final AtomicInteger sending = new AtomicInteger();
  private volatile long lastSendProgress;

  /** Must be called on the thread that will read from the connection. */
  Peer(Connection connection, Executor workers) {
    this.connection = connection;
    this.workers = workers;
  }

  /** Sends now, and waits if the mount is slow to read. */
  void send(long id, Message message) {
    if (sending.getAndIncrement() == 0) {
      lastSendProgress = System.nanoTime();
    }
    try {
      connection.send(id, message);
    } catch (IOException e) {
      LOG.debug("cannot send: {}", e.toString());
      close();
    } finally {
      lastSendProgress = System.nanoTime();
      sending.decrementAndGet();
    }
  }

  /** Sends in the order of these calls, and never waits. */
  synchronized void post(long id, Message message) {
    if (outbox.size() > ServerLimits.REQUESTS) {
      close();
    }
    if (!closed) {
      outbox.add(new Frame(id, message, 0));
      if (!draining) {
        draining = true;
        workers.execute(this::drain);
      }
    }
  }

  private void drain() {
    for (Frame frame = nextPosted(); frame != null; frame = nextPosted()) {
      send(frame.id(), frame.message());
    }
  }

  private synchronized @Nullable Frame nextPosted() {
    Frame frame = outbox.poll();
    draining = frame != null;
    return frame;
  }

  /** Whether the mount has stopped reading. */
  boolean isStuck() {
    return sending.get() > 0
        && System.nanoTime() - lastSendProgress > ServerLimits.SEND_MILLIS * 1_000_000L;
  }

  boolean isClosed() {
    return closed;
  }

  /** Waits for the request that the closed connection's reader may still be working on. */
  void awaitReader() {
    Threads.join(reader, ServerLimits.SEND_MILLIS);
  }

  @Override
  public void close() {
    closed = true;
    connection.close();
  }
}
