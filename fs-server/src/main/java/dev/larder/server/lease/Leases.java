package dev.larder.server.lease;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import dev.larder.server.export.Volume;
import dev.larder.server.session.Session;
import dev.larder.server.support.ServerLimits;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Who must hear of a change. A lease on an inode covers its attributes. A session that has looked
 * into a directory also has its entries covered, and the attributes of the files that have no other
 * name. A lease exists only while inotify watches its inode.
 */
public final class Leases {
  /** A lease that is about to be given back. */
  record Idle(Ref inode, Set<Session> holders, Set<Session> entryHolders) {}

  private static final class Lease {
    final int watch;
    final Set<Session> holders = new HashSet<>(2);

    /** The holders whose lease also covers the entries of this directory. */
    final Set<Session> entryHolders = new HashSet<>(2);

    RemotePath path;
    long usedAt;

    /** Whether its holders are being told that it ends, and no one has used it since. */
    boolean leaving;

    Lease(int watch, RemotePath path) {
      this.watch = watch;
      this.path = path;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Leases.class);

  private static final int DISPLACED_BITS = 24;

  private final Inotify inotify;
  private final boolean enabled;
  private final @Nullable Volume unshared;

  /** Also guards every {@link Lease}. */
  private final Object lock = new Object();

  /** The one that was used longest ago comes first. */
  @GuardedBy("lock")
  private final Map<Long, Lease> byId = new LinkedHashMap<>();

  @GuardedBy("lock")
  private final Map<Integer, Long> byWatch = new HashMap<>();

  @GuardedBy("lock")
  private final Map<Session, Set<Long>> bySession = new HashMap<>();

  /** The directories that no other session than this one gets a lease on. */
  @GuardedBy("lock")
  private final Map<Long, Session> reserved = new HashMap<>();

  @GuardedBy("lock")
  private boolean hasNewFiles;

  /** By a hash of their ids, the files that have lately had to make room. */
  @GuardedBy("lock")
  private final BitSet displaced = new BitSet();

  /** The leased inodes that are no directories. */
  @GuardedBy("lock")
  private final Set<Long> files = new HashSet<>();

  @GuardedBy("lock")
  private int share = Inotify.share();

  @GuardedBy("lock")
  private long now;

  @GuardedBy("lock")
  private boolean isShort;

  @GuardedBy("lock")
  private boolean warned;

  /** {@code unshared} is a volume that no other machine changes, even if it is on the network. */
  public Leases(Inotify inotify, boolean enabled, @Nullable Volume unshared) {
    this.unshared = unshared;

    this.inotify = inotify;
    this.enabled = enabled;
  }

  /** Returns whether the session now has the lease. Call it before reading what it covers. */
  public boolean grant(Session session, Item item, boolean withEntries) {
    synchronized (lock) {
      if (!canCover(item) || session.hasEnded() || isReservedAgainst(session, item.id())) {
        return false;
      }
      Set<Long> held = bySession.computeIfAbsent(session, unused -> new HashSet<>());
      if (held.size() >= ServerLimits.LEASES && !held.contains(item.id())) {
        return refuse("a mount is at the limit of leases");
      }
      Lease lease = byId.get(item.id());
      if (lease == null) {
        // Files with several names can be many, and each lease on a directory covers more.
        if (byId.size() >= share || (!item.isDirectory() && files.size() >= share / 2)) {
          isShort = true;
          return refuse(
              "the server has its share of inotify's watches (raise fs.inotify.max_user_watches)");
        }
        int watch = inotify.watch(item.fd());
        if (watch < 0) {
          return !Set.of(Errno.EACCES, Errno.ENOENT).contains(Posix.errno())
              && refuse("inotify has no room (raise fs.inotify.max_user_watches)");
        }
        if (byWatch.containsKey(watch)) {
          // This inode is leased under another id, and that lease gets its events.
          return false;
        }
        lease = new Lease(watch, item.path());
        byId.put(item.id(), lease);
        byWatch.put(watch, item.id());
        if (!item.isDirectory()) {
          files.add(item.id());
          hasNewFiles = true;
        }
      }
      use(item.id(), lease);
      lease.path = item.path();
      lease.holders.add(session);
      held.add(item.id());
      if (withEntries) {
        lease.entryHolders.add(session);
      }
      return true;
    }
  }

  /** Whether this server hears of every change of the file. */
  boolean canCover(Item item) {
    return enabled && (!item.volume().isOnNetwork() || item.volume().equals(unshared));
  }

  /** Why nothing in the export with this root ever gets a lease, if that is so. */
  public Optional<String> whyNever(Item root) {
    if (!enabled) {
      return Optional.of("the server runs with --shared-storage");
    }
    if (!canCover(root)) {
      return Optional.of("the export is on a network filesystem");
    }
    return inotify.isOpen() ? Optional.empty() : Optional.of("the server cannot use inotify");
  }

  /** Keeps other sessions from getting a lease on a directory. */
  void reserve(Session session, long directory) {
    synchronized (lock) {
      reserved.put(directory, session);
    }
  }

  void unreserve(long directory) {
    synchronized (lock) {
      reserved.remove(directory);
    }
  }

  boolean isReservedAgainst(Session session, long directory) {
    synchronized (lock) {
      return !reserved.getOrDefault(directory, session).equals(session);
    }
  }

  boolean hasReservationsAgainst(Session session) {
    synchronized (lock) {
      return !reserved.values().stream().allMatch(session::equals);
    }
  }

  /** Whether another session has a lease on a file itself, rather than through its directory. */
  boolean othersHoldFiles(Session session) {
    synchronized (lock) {
      return bySession.size() > 1
          && files.stream().anyMatch(id -> !Set.of(session).containsAll(holders(id)));
    }
  }

  /** Ends the other sessions' leases on an inode, and returns those sessions. */
  Set<Session> takeFromOthers(Session session, long id) {
    synchronized (lock) {
      Lease lease = byId.get(id);
      if (lease == null) {
        return Set.of();
      }
      Set<Session> others = new HashSet<>(lease.holders);
      others.remove(session);
      lease.holders.removeAll(others);
      lease.entryHolders.removeAll(others);
      others.forEach(other -> requireNonNull(bySession.get(other)).remove(id));
      if (lease.holders.isEmpty()) {
        forget(id);
      }
      return others;
    }
  }

  /** Stamps later uses with this time, and follows a change of the user's limit. */
  void setTime(long millis) {
    synchronized (lock) {
      if (millis / 1000 != now / 1000) {
        share = Inotify.share();
      }
      if (millis / ServerLimits.IDLE_LEASE_MILLIS != now / ServerLimits.IDLE_LEASE_MILLIS) {
        displaced.clear();
      }
      now = millis;
    }
  }

  /** Whether a lease was refused for want of watches, and few have been given back since. */
  boolean isShort() {
    synchronized (lock) {
      isShort &= byId.size() > share / 4;
      return isShort;
    }
  }

  /**
   * Marks the oldest leases as leaving. An eighth of the share stays, however idle. When files near
   * their limit, their oldest go at once, so that a walk keeps getting leases. Each goes so only
   * once, or a mount that keeps them current would ask for them without end.
   */
  List<Idle> markIdle(long idleMillis, int most) {
    List<Idle> marked = new ArrayList<>();
    synchronized (lock) {
      int wanted = Math.min(most, byId.size() - share / 8);
      int excess = hasNewFiles && files.size() > share * 3L / 8 ? files.size() - share / 4 : 0;
      hasNewFiles = false;
      for (Map.Entry<Long, Lease> each : byId.entrySet()) {
        long id = each.getKey();
        Lease lease = each.getValue();
        boolean isIdle = now - lease.usedAt >= idleMillis;
        if (marked.size() >= wanted || (!isIdle && excess <= 0)) {
          break;
        }
        boolean isFile = files.contains(id);
        if (isIdle ? !reserved.containsKey(id) : isFile && !displaced.get(bitOf(id))) {
          if (!isIdle) {
            displaced.set(bitOf(id));
          }
          excess -= isFile ? 1 : 0;
          lease.leaving = true;
          marked.add(
              new Idle(
                  new Ref(id, lease.path),
                  Set.copyOf(lease.holders),
                  Set.copyOf(lease.entryHolders)));
        }
      }
    }
    return marked;
  }

  private static int bitOf(long id) {
    return (int) ((id * 0x9e3779b97f4a7c15L) >>> (Long.SIZE - DISPLACED_BITS));
  }

  boolean forgetIfLeaving(long id) {
    synchronized (lock) {
      Lease lease = byId.get(id);
      return lease != null && lease.leaving && !forget(id).isEmpty();
    }
  }

  /** The lease, which no longer leaves: whoever asks may tell its holders that they have it. */
  @GuardedBy("lock")
  private @Nullable Lease kept(long id) {
    Lease lease = byId.get(id);
    if (lease != null && lease.leaving) {
      use(id, lease);
    }
    return lease;
  }

  void keep(long id) {
    synchronized (lock) {
      kept(id);
    }
  }

  @GuardedBy("lock")
  private void use(long id, Lease lease) {
    lease.leaving = false;
    lease.usedAt = now;
    byId.remove(id);
    byId.put(id, lease);
  }

  Set<Session> holders(long id) {
    synchronized (lock) {
      Lease lease = kept(id);
      return lease == null ? Set.of() : Set.copyOf(lease.holders);
    }
  }

  Set<Session> entryHolders(long directory) {
    synchronized (lock) {
      Lease lease = kept(directory);
      return lease == null ? Set.of() : Set.copyOf(lease.entryHolders);
    }
  }

  /** See {@link Inotify#position}. */
  long eventsSoFar() {
    return inotify.position();
  }

  /** The watch on some directory that a mount has looked into. */
  OptionalInt anyWatch() {
    synchronized (lock) {
      return byId.values().stream()
          .filter(lease -> !lease.entryHolders.isEmpty())
          .mapToInt(lease -> lease.watch)
          .findFirst();
    }
  }

  /** The inode that a watch is on, and where it was last seen. */
  @Nullable Ref watched(int watch) {
    synchronized (lock) {
      Long id = byWatch.get(watch);
      Lease lease = id == null ? null : byId.get(id);
      return id == null || lease == null ? null : new Ref(id, lease.path);
    }
  }

  /** Ends every lease on an inode, and returns the sessions that had one. */
  Set<Session> forget(long id) {
    synchronized (lock) {
      Lease lease = byId.remove(id);
      if (lease == null) {
        return Set.of();
      }
      byWatch.remove(lease.watch);
      files.remove(id);
      inotify.unwatch(lease.watch);
      lease.holders.forEach(session -> bySession.getOrDefault(session, new HashSet<>()).remove(id));
      return lease.holders;
    }
  }

  public void release(Session session) {
    synchronized (lock) {
      for (long id : Objects.requireNonNullElse(bySession.remove(session), Set.<Long>of())) {
        Lease lease = requireNonNull(byId.get(id));
        lease.holders.remove(session);
        lease.entryHolders.remove(session);

        if (lease.holders.isEmpty()) {
          forget(id);
        }
      }
    }
  }

  public long count() {
    synchronized (lock) {
      return bySession.values().stream().mapToLong(Set::size).sum();
    }
  }

  @GuardedBy("lock")
  private boolean refuse(String why) {
    if (!warned) {
      warned = true;
      LOG.warn("{}: where there is no lease, mounts ask on every use", why);
    }
    return false;
  }
}
