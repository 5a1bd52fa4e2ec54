package dev.larder.proxy.cache;

/** How much of the budget a request for room may use. */
public enum Urgency {
  /** May use what {@link #READ} may, for a file that no program has asked for yet. */
  GUESS,
  /** May evict, but leaves a margin for writers. The caller can do without. */
  READ,
  /** May use what {@link #READ} may. If refused, the writer first spills what it has. */
  WRITE,
  /** May use the margin too. */
  LAST_RESORT
}
