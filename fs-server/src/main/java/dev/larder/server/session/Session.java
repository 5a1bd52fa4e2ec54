package dev.larder.server.session;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Grant;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.ServerLimits;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;

/**
 * One mount, across its reconnections, for as long as it renews its lease.
 *
 * <p>Notices and renewals leave in one order, under {@link #lock}, so a mount that has seen a
 * renewal has seen every earlier notice. A mount that is stuck on a notice gets no more renewals,
 * and its session lasts to the end of the lease that it already has: until then it may rely on it.
 */
public final class Session {
  /** A notice that was sent. The latch also opens when the session ends. */
  public record Pending(Session session, CountDownLatch acknowledged) {
    public boolean isAnswered() {
      return acknowledged.getCount() == 0;
    }
  }

  enum State {
    /**
     * It may take back the locks that a dead server held for it, until it says that it is ready.
     */
    RECLAIMING,
    ACTIVE,
    /** It ended because its lease ran out, so the mount may still be running. */
    LAPSED,
    /** It ended for good: the mount unmounted, was restarted, or lost its key. */
    CLOSED
  }

  private final long id;
  private final Grant grant;
  private final MountRoot root;
  private final Clock clock;
  private final long started;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Request.Lane, Peer> lanes = new EnumMap<>(Request.Lane.class);

  @GuardedBy("lock")
  private final OpenNotices notices;

  @GuardedBy("lock")
  private State state;

  @GuardedBy("lock")
  private long link = Long.MIN_VALUE;

  /** Whether the mount has shown that a greeting has reached it. */
  private volatile boolean greeted;

  private volatile String address = "";
  private volatile boolean mounted;

  @GuardedBy("lock")
  private long leaseEnd;

  @GuardedBy("lock")
  private int protocol;

  Session(long id, Grant grant, MountRoot root, State state, Clock clock) {
    this.root = root;
    this.id = id;
    this.grant = grant;
    this.state = state;
    this.clock = clock;
    notices = new OpenNotices(clock);
    started = clock.millis();
    leaseEnd = started + ServerLimits.LEASE_MILLIS;
  }

  public long id() {
    return id;
  }

  public Grant grant() {
    return grant;
  }

  public MountRoot root() {
    return root;
  }

  /** Whether its link was opened with the protocol that has the requests of write-back. */
  public boolean speaksWriteBack() {
    synchronized (lock) {
      return protocol >= Request.WRITE_BACK_PROTOCOL;
    }
  }

  /** The protocol with which its link was opened. */
  public int protocol() {
    synchronized (lock) {
      return protocol;
    }
  }

  /** Grows each time that the mount connects again. */
  public long link() {
    synchronized (lock) {
      return link;
    }
  }

  long ageMillis() {
    return clock.millis() - started;
  }

  public boolean mayReclaim() {
    synchronized (lock) {
      return state == State.RECLAIMING;
    }
  }

  /** Whether it has ended in a way that the mount may come back from. */
  public boolean mayReturn() {
    synchronized (lock) {
      return state == State.LAPSED;
    }
  }

  public boolean hasEnded() {
    synchronized (lock) {
      return state == State.LAPSED || state == State.CLOSED;
    }
  }

  /** Once true it stays true, because a lease that has run out is never renewed. */
  boolean isLeaseOver() {
    synchronized (lock) {
      return clock.millis() > leaseEnd;
    }
  }

  boolean isStuck() {
    synchronized (lock) {
      return notices.isStuck();
    }
  }

  /** Adds a connection, and returns those that it replaces, closed. */
  List<Peer> attach(Request.Hello hello, Peer peer, long frame, Reply welcome) {
    synchronized (lock) {
      boolean control = hello.lane() == Request.Lane.CONTROL;
      if (hasEnded() || (control ? hello.link() <= link : hello.link() != link)) {
        throw new FsException(Errno.ENOTCONN, "this connection belongs to an older link");
      }
      if (control) {
        if (!extendLease()) {
          throw new FsException(Errno.ENOTCONN, "this mount did not answer a notice in time");
        }
        link = hello.link();
        protocol = hello.protocol();
        notices.newLink();
      }
      List<Peer> replaced = new ArrayList<>();
      for (Request.Lane lane : Request.Lane.values()) {
        Peer old = control || lane == hello.lane() ? lanes.remove(lane) : null;
        if (old != null) {
          old.close();
          replaced.add(old);
        }
      }
      if (!control) {
        heardFrom();
      }
      lanes.put(hello.lane(), peer);
      // Under the lock, so that it goes ahead of any notice on the new link.
      peer.post(frame, welcome);
      return replaced;
    }
  }

  /** Answers a heartbeat, unless the answer would promise a lease that the mount cannot have. */
  public void renew(Peer peer, long frame, Reply.Pulse pulse) {
    heardFrom();
    synchronized (lock) {
      // On the other lanes a heartbeat only shows that the connection works.
      if (!hasEnded() && (!peer.equals(lanes.get(Request.Lane.CONTROL)) || extendLease())) {
        peer.post(frame, pulse);
      }
    }
  }

  @GuardedBy("lock")
  private boolean extendLease() {
    if (isLeaseOver() || notices.isStuck()) {
      return false;
    }
    leaseEnd = clock.millis() + ServerLimits.LEASE_MILLIS;
    return true;
  }

  public Pending notify(Notice notice) {
    synchronized (lock) {
      CountDownLatch acknowledged = new CountDownLatch(hasEnded() ? 0 : 1);
      if (!hasEnded()) {
        long number = notices.add(notice, acknowledged);
        Peer control = lanes.get(Request.Lane.CONTROL);
        if (control != null) {
          control.post(number, notice);
        }
      }
      return new Pending(this, acknowledged);
    }
  }

  public void acknowledge(long notice) {
    synchronized (lock) {
      notices.acknowledge(notice);
    }
  }

  /** Counts a request, until the result is closed, as progress on any notice that it may answer. */
  Held workOn(Message request) {
    synchronized (lock) {
      if (!notices.beginWork(request, speaksWriteBack())) {
        return () -> {};
      }
    }
    return () -> {
      synchronized (lock) {
        notices.endWork(request);
      }
    };
  }

  /** The mount has dropped all that it knew, which answers the notices of its earlier links. */
  void ready() {
    synchronized (lock) {
      if (state == State.RECLAIMING) {
        state = State.ACTIVE;
      }
      notices.acknowledgeEarlierLinks();
    }
  }

  void closeStuckLanes() {
    synchronized (lock) {
      lanes.values().stream().filter(Peer::isStuck).forEach(Peer::close);
    }
  }

  void disconnect() {
    synchronized (lock) {
      lanes.values().forEach(Peer::close);
    }
  }

  /** Returns false if it had already ended. */
  boolean end(State ending) {
    synchronized (lock) {
      if (hasEnded()) {
        return false;
      }
      state = ending;
      notices.acknowledgeAll();
      return true;
    }
  }

  /** Who makes its changes, in the words of the server's log. */
  public String author() {
    String hex = Disk.nameOf(id);
    return grant.name() + address + " (mount " + hex.substring(0, Math.min(6, hex.length())) + ")";
  }

  @Override
  public String toString() {
    String subdirectory = root.isWhole() ? "" : " of /" + root.path();
    return String.format(
        "%s%s (mount %.6s%s)", grant.name(), address, Disk.nameOf(id), subdirectory);
  }

  /**
   * Notes where a connection came from, such as "at 192.0.2.7". Returns whether that is news of a
   * mount: a check by {@code larder doctor} opens only the control lane.
   */
  public boolean connectedFrom(String where, Request.Lane lane) {
    String now = " " + where;
    synchronized (lock) {
      boolean known = mounted && now.equals(address);
      address = now;
      mounted = known || lane == Request.Lane.DEMAND;
      return mounted && !known;
    }
  }

  String address() {
    return address;
  }

  boolean isMount() {
    return mounted;
  }

  void heardFrom() {
    greeted = true;
  }

  boolean wasGreeted() {
    return greeted;
  }
}
