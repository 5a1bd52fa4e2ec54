package dev.larder.server.support;

/** What one server allows. A system property {@code larder.<name>} overrides each. */
public final class ServerLimits {
  public static final int LEASE_MILLIS = Integer.getInteger("larder.leaseMillis", 10_000);
  public static final int NOTICE_MILLIS = Integer.getInteger("larder.noticeMillis", 3_600_000);
  public static final int HANDSHAKE_MILLIS = Integer.getInteger("larder.handshakeMillis", 10_000);
  public static final int HANDSHAKES = Integer.getInteger("larder.handshakes", 256);
  public static final int CONNECTIONS = Integer.getInteger("larder.connections", 4096);
  public static final int SEND_MILLIS = Integer.getInteger("larder.sendMillis", 120_000);
  public static final int LAPSED_MILLIS = Integer.getInteger("larder.lapsedMillis", 600_000);
  public static final int ONLY_COPY_MILLIS = Integer.getInteger("larder.onlyCopyMillis", 3_600_000);
  public static final int REQUESTS_PER_CONNECTION = Integer.getInteger("larder.requests", 256);
  public static final int REQUESTS = Integer.getInteger("larder.allRequests", 4096);
  public static final int WATCH_PERCENT = Integer.getInteger("larder.watchPercent", 75);
  public static final int IDLE_LEASE_MILLIS = Integer.getInteger("larder.idleLeaseMillis", 600_000);

  // Each of these counts for one mount.
  public static final int LEASES = Integer.getInteger("larder.leases", 250_000);
  public static final int LOCKS = Integer.getInteger("larder.locks", 65_536);
  public static final int HOLDS = Integer.getInteger("larder.holds", 65_536);
  public static final int STAGES = Integer.getInteger("larder.stages", 65_536);
  public static final long STAGED_BYTES = Long.getLong("larder.stagedBytes", 1L << 40);

  public static final int CONFLICTS = Integer.getInteger("larder.conflicts", 10_000);
  public static final long CONFLICT_BYTES = Long.getLong("larder.conflictBytes", 10L << 30);
  public static final int CONFLICT_DAYS = Integer.getInteger("larder.conflictDays", 30);

  private ServerLimits() {}
}
