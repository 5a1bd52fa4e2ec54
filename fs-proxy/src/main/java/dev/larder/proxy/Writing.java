package dev.larder.proxy;

/** When a mount's changes are complete. */
public enum Writing {
  /** When the server has them. */
  AT_CLOSE,
  /** When they are in the journal: {@code --write-back}. */
  BACK,
  /**
   * When they are in the journal, also while the server is unreachable: {@code --when-offline
   * write}.
   */
  OFFLINE
}
