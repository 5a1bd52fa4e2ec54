package dev.larder.server.session;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Grant;
import dev.larder.server.support.ServerLimits;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;

/**
 * One mount, across its reconnections, for as long as it renews its lease.
 *
 * <p>Notices and renewals leave in one order, under {@link #lock}. So a mount that has seen a
 * renewal has seen every earlier notice, and a notice need wait no longer than the lease that was
 * running when it was sent.
 */
public final class Session {
  /** A notice that was sent, and the moment when the mount can no longer be relying on old news. */
  public record Pending(Session session, CountDownLatch acknowledged, long deadline) {}

  private final Clock clock;
  private final long id;
  private final Grant grant;

  /** Guards the fields below. */
  private final Object lock = new Object();

  private final Map<Request.Lane, Peer> lanes = new EnumMap<>(Request.Lane.class);
  private final Map<Long, CountDownLatch> unacknowledged = new HashMap<>();
  private long link = Long.MIN_VALUE;
  private long notices;
  private long noticesBeforeLink;
  private long leaseEnd;
  private boolean ended;

  /** Whether it may take back locks that a dead server held for it. Ends when it is ready. */
  private volatile boolean mayReclaim;

  /** Set if it ends only because its lease ran out, so that the mount may still be running. */
  private volatile boolean mayReturn;

  Session(long id, Grant grant, boolean mayReclaim, Clock clock) {
    this.mayReclaim = mayReclaim;
    this.clock = clock;
    leaseEnd = clock.millis() + ServerLimits.LEASE_MILLIS;
    this.id = id;
    this.grant = grant;
  }

  public long id() {
    return id;
  }

  public Grant grant() {
    return grant;
  }

  public boolean mayReclaim() {
    return mayReclaim;
  }

  public boolean mayReturn() {
    return mayReturn;
  }

  void markLapsed() {
    mayReturn = true;
  }

  /** Adds a connection, and returns those that it replaces, closed. */
  List<Peer> attach(Request.Hello hello, Peer peer, long frame, Reply welcome) {
    synchronized (lock) {
      boolean control = hello.lane() == Request.Lane.CONTROL;
      if (ended || (control ? hello.link() <= link : hello.link() != link)) {
        throw new FsException(Errno.ENOTCONN, "this connection belongs to an older link");
      }
      List<Peer> replaced = new ArrayList<>();
      for (Request.Lane lane : Request.Lane.values()) {
        Peer old = control || lane == hello.lane() ? lanes.remove(lane) : null;
        if (old != null) {
          old.close();
          replaced.add(old);
        }
      }
      if (control) {
        link = hello.link();
        noticesBeforeLink = notices;
        leaseEnd = clock.millis() + ServerLimits.LEASE_MILLIS;
      }
      lanes.put(hello.lane(), peer);
      // Under the lock, so that it goes ahead of any notice on the new link.

      peer.post(frame, welcome);
      return replaced;
    }
  }

  public void renew(Peer peer, long frame, Reply.Pulse pulse) {
    synchronized (lock) {
      if (ended) {
        return;
      }
      // On the other lanes a heartbeat only shows that the connection works.
      if (peer.equals(lanes.get(Request.Lane.CONTROL))) {
        leaseEnd = clock.millis() + ServerLimits.LEASE_MILLIS;
      }
      peer.post(frame, pulse);
    }
  }

  public Pending notify(Notice notice) {
    synchronized (lock) {
      CountDownLatch acknowledged = new CountDownLatch(ended ? 0 : 1);
      if (!ended) {
        unacknowledged.put(++notices, acknowledged);
        Peer control = lanes.get(Request.Lane.CONTROL);
        if (control != null) {
          control.post(notices, notice);
        }
      }
      return new Pending(this, acknowledged, leaseEnd);
    }
  }

  public void acknowledge(long notice) {
    synchronized (lock) {
      CountDownLatch acknowledged = unacknowledged.remove(notice);
      if (acknowledged != null) {
        acknowledged.countDown();
      }
    }
  }

  /** The mount has dropped all that it knew, which answers the notices of its earlier links. */
  public void ready() {
    synchronized (lock) {
      mayReclaim = false;
      for (long notice : List.copyOf(unacknowledged.keySet())) {
        if (notice <= noticesBeforeLink) {
          acknowledge(notice);
        }
      }
    }
  }

  boolean hasLapsed() {
    synchronized (lock) {
      return clock.millis() > leaseEnd || unacknowledged.size() > 16 * ServerLimits.REQUESTS;
    }
  }

  public boolean hasEnded() {
    synchronized (lock) {
      return ended;
    }
  }

  void closeStuckLanes() {
    synchronized (lock) {
      lanes.values().stream().filter(Peer::isStuck).forEach(Peer::close);
    }
  }

  public void disconnect() {
    synchronized (lock) {
      lanes.values().forEach(Peer::close);
    }
  }

  /** Returns false if it had already ended. */
  public boolean end() {
    synchronized (lock) {
      if (ended) {
        return false;
      }
      ended = true;
      unacknowledged.values().forEach(CountDownLatch::countDown);
      unacknowledged.clear();
      return true;
    }
  }

  @Override
  public String toString() {
    return "mount " + Disk.nameOf(id);
  }
}
