package dev.larder.protocol.pipe;

import java.io.IOException;
import java.net.ProtocolException;
import java.util.ArrayDeque;
import java.util.Deque;

/**
 * How many bytes a lane may have under way. Lanes share one stream, so what one has queued delays
 * the heartbeats of another. The window grows while that adds little delay, and else shrinks.
 */
final class SendWindow {
  private record Sent(long end, long millis) {}

  static final int SMALLEST = 16 << 10;
  static final int LARGEST = 4 << 20;

  private static final long QUEUE_MILLIS = 100;

  /** A long path may queue for a round trip more, up to this, since its delay varies more. */
  private static final long JITTER_MILLIS = 400;

  private final Deque<Sent> underWay = new ArrayDeque<>();
  private long sent;
  private long read;
  private int size = 2 * SMALLEST;
  private long emptyDelay = Integer.MAX_VALUE;

  int room() {
    return (int) Math.max(0, size - (sent - read));
  }

  void sent(int bytes, long now) {
    sent += bytes;
    underWay.add(new Sent(sent, now));
  }

  /** The other side has read this many more bytes. */
  void read(int bytes, long now) throws IOException {
    if (bytes <= 0 || bytes > sent - read) {
      throw new ProtocolException("more was read than was sent");
    }
    boolean wasFull = 2 * (sent - read) >= size;
    read += bytes;
    while (underWay.element().end < read) {
      underWay.remove();
    }
    long delay = now - underWay.element().millis;
    // At the smallest size the delay is not of this lane's making, so the path itself has changed.
    emptyDelay = size == SMALLEST ? delay : Math.min(emptyDelay, delay);
    if (delay > emptyDelay + QUEUE_MILLIS + Math.min(emptyDelay, JITTER_MILLIS)) {
      size = Math.max(SMALLEST, size - bytes / 2);
    } else if (wasFull) {
      size = Math.min(LARGEST, size + bytes);
    }
  }
}
