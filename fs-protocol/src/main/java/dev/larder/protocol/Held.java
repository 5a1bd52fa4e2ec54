package dev.larder.protocol;

/** Something to give back with try-with-resources: a lock, a slot, a running task. */
public interface Held extends AutoCloseable {
  @Override
  void close();
}
