package dev.larder.server.net;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.server.session.Peer;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sends replies and notices on one connection. */
final class SocketPeer implements Peer {
  private static final Logger LOG = LoggerFactory.getLogger(SocketPeer.class);

  private final Connection connection;
  private final Executor workers;
  private final Clock clock;
  private final Thread reader = Thread.currentThread();

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Queue<Frame> outbox = new ArrayDeque<>();

  @GuardedBy("lock")
  private boolean draining;

  private volatile boolean closed;
  private final AtomicInteger sending = new AtomicInteger();
  private volatile long lastSendProgress;

  /** Must be called on the thread that will read from the connection. */
  SocketPeer(Connection connection, Executor workers, Clock clock) {
    this.clock = clock;
    this.connection = connection;
    this.workers = workers;
  }

  /** Sends now, and waits if the mount is slow to read. */
  void send(long id, Message message) {
    // In this order, or for a moment it would look stuck since the send before.
    if (sending.get() == 0) {
      lastSendProgress = clock.millis();
    }
    sending.incrementAndGet();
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

  @Override
  public void post(long id, Message message) {
    synchronized (lock) {
      if (outbox.size() > ServerLimits.REQUESTS) {
        close();
      }
      if (!closed) {
        outbox.add(new Frame(id, message, 0));
        if (!draining) {
          draining = true;
          try {
            workers.execute(this::drain);
          } catch (RuntimeException | Error noThread) {
            closeUnsent(noThread);
          }
        }
      }
    }
  }

  private void drain() {
    try {
      for (Frame frame = nextPosted(); frame != null; frame = nextPosted()) {
        send(frame.id(), frame.message());
      }
    } catch (RuntimeException | Error e) {
      closeUnsent(e);
    }
  }

  // A renewal must never overtake a notice that was lost. A new link has the mount start afresh.
  private void closeUnsent(Throwable cause) {
    close();
    LOG.warn("closed a connection that could not send: {}", cause.toString());
  }

  private @Nullable Frame nextPosted() {
    synchronized (lock) {
      Frame frame = outbox.poll();
      draining = frame != null;
      return frame;
    }
  }

  @Override
  public boolean isStuck() {
    return sending.get() > 0 && clock.millis() - lastSendProgress > ServerLimits.SEND_MILLIS;
  }

  @Override
  public boolean isClosed() {
    return closed;
  }

  @Override
  public void awaitReader() {
    Threads.join(reader, ServerLimits.SEND_MILLIS);
  }

  @Override
  public void close() {
    closed = true;
    connection.close();
  }
}
