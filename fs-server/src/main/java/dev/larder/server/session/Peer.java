package dev.larder.server.session;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One authenticated connection of a session. */
public final class Peer implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Peer.class);

  private final Connection connection;
  private final Executor workers;
  private final Clock clock;
  private final Thread reader = Thread.currentThread();

  /** Guards {@link #outbox} and {@link #draining}. */
  private final Object lock = new Object();

  private final Queue<Frame> outbox = new ArrayDeque<>();
  private boolean draining;
  private volatile boolean closed;
  private final AtomicInteger sending = new AtomicInteger();
  private volatile long lastSendProgress;

  /** Must be called on the thread that will read from the connection. */
  public Peer(Connection connection, Executor workers, Clock clock) {
    this.clock = clock;
    this.connection = connection;
    this.workers = workers;
  }

  /** Sends now, and waits if the mount is slow to read. */
  public void send(long id, Message message) {
    if (sending.getAndIncrement() == 0) {
      lastSendProgress = clock.millis();
    }
    try {
      connection.send(id, message);
    } catch (IOException e) {
      LOG.debug("cannot send: {}", e.toString());
      close();
    } finally {
      lastSendProgress = clock.millis();
      sending.decrementAndGet();
    }
  }

  /** Sends in the order of these calls, and never waits. */
  void post(long id, Message message) {
    synchronized (lock) {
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
  }

  private void drain() {
    for (Frame frame = nextPosted(); frame != null; frame = nextPosted()) {
      send(frame.id(), frame.message());
    }
  }

  private @Nullable Frame nextPosted() {
    synchronized (lock) {
      Frame frame = outbox.poll();
      draining = frame != null;
      return frame;
    }
  }

  /** Whether the mount has stopped reading. */
  boolean isStuck() {
    return sending.get() > 0 && clock.millis() - lastSendProgress > ServerLimits.SEND_MILLIS;
  }

  public boolean isClosed() {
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
