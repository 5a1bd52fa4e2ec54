package dev.larder.proxy.cache;

/** How much of the budget a request for room may use. */
public enum Urgency {
  /** As {@link #READ}, for a file that no program has asked for yet. */
  GUESS,
  /** May evict, but leaves the margin for {@link #LAST_RESORT}. The caller can do without. */
  READ,
  /** As {@link #READ}. If refused, the writer first spills what it has. */
  WRITE,
  /** May use the margin too. */
  LAST_RESORT
}
