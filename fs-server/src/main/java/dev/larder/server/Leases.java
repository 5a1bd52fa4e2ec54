package dev.larder.server;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Who must hear of a change. A lease on an inode covers its attributes. A session that has looked
 * into a directory also has its entries covered, and the attributes of the files that have no other
 * name. A lease exists only while inotify watches its inode.
 */
final class Leases {
  private static final class Lease {
    final int watch;
    final Set<Session> holders = new HashSet<>(2);
    final Set<Session> lookers = new HashSet<>(2);
    RemotePath path;

    /** The only looker, while it may make files here without asking. */
    @Nullable Session delegate;

    Lease(int watch, RemotePath path) {
      this.watch = watch;
      this.path = path;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Leases.class);

  private final Export export;
  private final Inotify inotify;
  private final boolean enabled;
  private final Map<Long, Lease> byId = new HashMap<>();
  private final Map<Integer, Long> byWatch = new HashMap<>();
  private final Map<Session, Set<Long>> bySession = new HashMap<>();
  private boolean warned;

  Leases(Export export, Inotify inotify, boolean enabled) {
    this.export = export;
    this.inotify = inotify;
    this.enabled = enabled;
  }

  /** Returns whether the session now has the lease. Call it before reading what it covers. */
  synchronized boolean grant(Session session, Item item, boolean looking) {
    if (!enabled || session.hasEnded() || export.isOnNetwork(item.fd(), item.stat())) {
      return false;
    }
    Set<Long> held = bySession.computeIfAbsent(session, unused -> new HashSet<>());
    if (held.size() >= ServerLimits.LEASES && !held.contains(item.id())) {
      return refuse("a mount is at the limit of leases");
    }
    Lease lease = byId.get(item.id());
    if (lease == null) {
      int watch = inotify.watch(item.fd());
      if (watch < 0) {
        return !Set.of(Errno.EACCES, Errno.ENOENT).contains(Posix.errno())
            && refuse("inotify has no room (raise fs.inotify.max_user_watches)");
      }
      lease = new Lease(watch, item.path());
      byId.put(item.id(), lease);
      byWatch.put(watch, item.id());
    }
    lease.path = item.path();
    lease.holders.add(session);
    held.add(item.id());
    if (looking) {
      lease.lookers.add(session);
    }
    return true;
  }

  synchronized Set<Session> holders(long id) {
    Lease lease = byId.get(id);
    return lease == null ? Set.of() : Set.copyOf(lease.holders);
  }

  synchronized Set<Session> lookers(long directory) {
    Lease lease = byId.get(directory);
    return lease == null ? Set.of() : Set.copyOf(lease.lookers);
  }

  /** Hands the directory to the session, if no other has looked at it. */
  synchronized boolean delegate(Session session, long directory) {
    Lease lease = byId.get(directory);
    if (lease == null || !lease.lookers.equals(Set.of(session))) {
      return false;
    }
    lease.delegate = session;
    return true;
  }

  synchronized @Nullable Session delegateOf(long directory) {
    Lease lease = byId.get(directory);
    return lease == null ? null : lease.delegate;
  }

  synchronized void endDelegation(long directory) {
    Lease lease = byId.get(directory);
    if (lease != null) {
      lease.delegate = null;
    }
  }

  /** The inode that a watch is on, and where it was last seen. */
  synchronized @Nullable Ref watched(int watch) {
    Long id = byWatch.get(watch);
    Lease lease = id == null ? null : byId.get(id);
    return id == null || lease == null ? null : new Ref(id, lease.path);
  }

  /** Ends every lease on an inode, and returns the sessions that had one. */
  synchronized Set<Session> forget(long id) {
    Lease lease = byId.remove(id);
    if (lease == null) {
      return Set.of();
    }
    byWatch.remove(lease.watch);
    inotify.unwatch(lease.watch);
    lease.holders.forEach(session -> bySession.getOrDefault(session, new HashSet<>()).remove(id));
    return lease.holders;
  }

  synchronized void release(Session session) {
    for (long id : Objects.requireNonNullElse(bySession.remove(session), Set.<Long>of())) {
      Lease lease = requireNonNull(byId.get(id));
      lease.holders.remove(session);
      lease.lookers.remove(session);
      if (session.equals(lease.delegate)) {
        lease.delegate = null;
      }
      if (lease.holders.isEmpty()) {
        forget(id);
      }
    }
  }

  synchronized long count() {
    return bySession.values().stream().mapToLong(Set::size).sum();
  }

  private boolean refuse(String why) {
    if (!warned) {
      warned = true;
      LOG.warn("{}: where there is no lease, mounts ask on every use", why);
    }
    return false;
  }
}
