package dev.larder.it.harness;

import java.util.concurrent.locks.LockSupport;

/** One direction of a slow link: a queue that all connections share, first in and first out. */
final class Bottleneck {
  private final long bitsPerSecond;
  private final long queueNanos;
  private long freeAt = System.nanoTime();

  /** {@code queueNanos} is how long bytes may wait in it, as in a router's buffer. */
  Bottleneck(long bitsPerSecond, long queueNanos) {
    this.bitsPerSecond = bitsPerSecond;
    this.queueNanos = queueNanos;
  }

  /** Waits until the queue has room for these bytes, and returns when they will have left it. */
  long admit(int bytes) {
    long leaves = reserve(bytes);
    while (leaves - queueNanos - System.nanoTime() > 0) {
      LockSupport.parkNanos(leaves - queueNanos - System.nanoTime());
    }
    return leaves;
  }

  private synchronized long reserve(int bytes) {
    long now = System.nanoTime();
    freeAt = (freeAt - now > 0 ? freeAt : now) + bytes * 8_000_000_000L / bitsPerSecond;
    return freeAt;
  }
}
