package dev.larder.server.session;

import dev.larder.protocol.Held;
import dev.larder.protocol.wire.Message;

/** One authenticated connection, as its session sees it. */
public interface Peer extends Held {
  /** Sends in the order of these calls, and never waits. */
  void post(long id, Message message);

  /** Whether the mount has stopped reading. */
  boolean isStuck();

  boolean isClosed();

  /** Waits for the request that the closed connection's reader may still be working on. */
  void awaitReader();
}
