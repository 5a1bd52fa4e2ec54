package dev.larder.proxy.files.writeback;

/** How a mount stands with its server, as far as the route of a change depends on that. */
public enum LinkState {
  /** The server decides. That also holds for a mount that has lost it, but may not work offline. */
  ONLINE,
  /** The mount works from its cache, and logs changes without delegations. */
  OFFLINE,
  /** The server is back, and the mount goes on as if offline until it has sent what was waiting. */
  CATCHING_UP;

  /** Whether changes and locks are decided on this machine alone. */
  public boolean isLocal() {
    return this != ONLINE;
  }
}
