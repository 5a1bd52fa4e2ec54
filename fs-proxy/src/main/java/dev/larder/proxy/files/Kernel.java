package dev.larder.proxy.files;

import dev.larder.protocol.Name;

/** Tells the kernel to forget what it has cached. */
public interface Kernel {
  /** Never waits. Returns false if the kernel does not have the node, or not yet. */
  boolean dropAttrs(long node);

  /**
   * How many calls of other threads have been under way for a while. Each may be holding a lock of
   * the kernel's as it waits for the server.
   */
  default int waitingCalls() {
    return 0;
  }

  /** Drops attributes and pages. It waits for reads and writes of them, so hold no lock. */
  void dropPages(long node);

  /** Has the kernel forget those of the nodes that nothing uses (Linux 6.18). Hold no lock. */
  default void prune(long[] nodes) {}

  /** Raises the node's size to at least this, by storing a last byte. That page must then go. */
  default void grow(long node, long size, byte last) {}

  /**
   * Waits for the directory's kernel lock, which a local call may hold while it waits for the
   * server.
   *
   * @param gently whether to have the name checked again instead of dropping it (Linux 6.2)
   */
  void dropEntry(long directory, Name name, boolean gently);

  /**
   * Drops a name as {@link #dropEntry} does, and tells the node's watchers that it is deleted once
   * no one has it open.
   */
  default void deleteEntry(long directory, Name name, long node) {
    dropEntry(directory, name, false);
  }
}
