package dev.larder.protocol.fence;

/** Says whether a server may still use its storage. */
public interface Fence {
  /** Waits this long at most while that is in doubt. */
  boolean allows(long millis);

  /** The storage has dropped a connection, so what was known of its locks no longer counts. */
  void doubt();
}
