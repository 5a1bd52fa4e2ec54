package dev.larder.server;

/** What one server allows. A system property {@code larder.<name>} overrides each. */
final class ServerLimits {
  static final int LEASE_MILLIS = Integer.getInteger("larder.leaseMillis", 10_000);
  static final int HANDSHAKE_MILLIS = Integer.getInteger("larder.handshakeMillis", 10_000);
  static final int HANDSHAKES = Integer.getInteger("larder.handshakes", 256);
  static final int CONNECTIONS = Integer.getInteger("larder.connections", 4096);
  static final int SEND_MILLIS = Integer.getInteger("larder.sendMillis", 120_000);
  static final int LAPSED_MILLIS = Integer.getInteger("larder.lapsedMillis", 600_000);
  static final int REQUESTS_PER_CONNECTION = Integer.getInteger("larder.requests", 256);
  static final int REQUESTS = Integer.getInteger("larder.allRequests", 4096);

  // Each of these counts for one mount.
  static final int LEASES = Integer.getInteger("larder.leases", 250_000);
  static final int LOCKS = Integer.getInteger("larder.locks", 4096);
  static final int HOLDS = Integer.getInteger("larder.holds", 4096);
  static final int STAGES = Integer.getInteger("larder.stages", 4096);
  static final long STAGED_BYTES = Long.getLong("larder.stagedBytes", 1L << 40);

  static final int CONFLICTS = Integer.getInteger("larder.conflicts", 10_000);
  static final long CONFLICT_BYTES = Long.getLong("larder.conflictBytes", 10L << 30);
  static final int CONFLICT_DAYS = Integer.getInteger("larder.conflictDays", 30);

  private ServerLimits() {}
}
