package dev.larder.server.ops;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.store.History;
import dev.larder.server.store.Snapshot;
import dev.larder.server.store.Versions;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.ServerLimits;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The versions that mounts are still fetching, by session and by the mount's number for each. */
public final class Holds implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Holds.class);

  private final Versions versions;
  private final History history;
  private final DescriptorBudget descriptors;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Session, Map<Long, Snapshot>> held = new HashMap<>();

  @GuardedBy("lock")
  private final LapsedHolds lapsed;

  public Holds(Versions versions, History history, DescriptorBudget descriptors, Clock clock) {
    this.descriptors = descriptors;
    this.versions = versions;
    this.history = history;
    lapsed = new LapsedHolds(clock);
  }

  /** Holds the version that a publish has just made. */
  void moveTo(Session session, long hold, Item item, Version version) {
    try {
      Stat stat = item.fd().stat();
      if (versions.of(item.id(), stat).sameContent(version)) {
        put(session, hold, new Snapshot(item, stat, version, history, false));
      }
    } catch (FsException e) {
      LOG.debug("cannot hold {}: {}", item.path(), e.getMessage());
    }
  }

  void release(Session session, long hold) {
    synchronized (lock) {
      Map<Long, Snapshot> snapshots = held.get(session);
      Snapshot snapshot = snapshots == null ? null : snapshots.remove(hold);
      if (snapshot != null) {
        snapshot.close();
      }
    }
  }

  public void pruneLapsed() {
    synchronized (lock) {
      lapsed.prune();
    }
  }

  /** Makes room for a living mount. Returns false if no lapsed one has a hold. */
  public boolean dropOldestLapsed() {
    synchronized (lock) {
      return lapsed.dropOldest();
    }
  }

  private @Nullable Snapshot get(Session session, long hold) {
    synchronized (lock) {
      return held.getOrDefault(session, Map.of()).get(hold);
    }
  }

  @Nullable Snapshot getOrTakeBack(Session session, Request.Read request) {
    synchronized (lock) {
      Snapshot snapshot = get(session, request.hold());
      if (snapshot == null && !session.hasEnded()) {
        snapshot = lapsed.take(session, request);
        if (snapshot != null) {
          put(session, request.hold(), snapshot);
        }
      }
      return snapshot;
    }
  }

  Snapshot putIfAbsent(Session session, long hold, Snapshot snapshot) {
    synchronized (lock) {
      Snapshot other = get(session, hold);
      if (other != null && other.version().sameContent(snapshot.version())) {
        snapshot.close();
        return other;
      }
      put(session, hold, snapshot);
      return snapshot;
    }
  }

  void put(Session session, long hold, Snapshot snapshot) {
    synchronized (lock) {
      release(session, hold);
      if (session.hasEnded() || held.getOrDefault(session, Map.of()).size() >= ServerLimits.HOLDS) {
        snapshot.close();
        throw new FsException(Errno.EMFILE, "this mount is at the limit of files being fetched");
      }
      try {
        snapshot.countIn(descriptors, session.id());
      } catch (FsException e) {
        snapshot.close();
        throw e;
      }
      held.computeIfAbsent(session, unused -> new HashMap<>()).put(hold, snapshot);
    }
  }

  public void releaseAll(Session session) {
    synchronized (lock) {
      Map<Long, Snapshot> snapshots = held.remove(session);
      if (snapshots != null && session.mayReturn()) {
        snapshots.forEach((hold, snapshot) -> lapsed.add(session, hold, snapshot));
      } else if (snapshots != null) {
        snapshots.values().forEach(Snapshot::close);
      }
    }
  }

  @Override
  public void close() {
    synchronized (lock) {
      held.values().forEach(snapshots -> snapshots.values().forEach(Snapshot::close));
      held.clear();
      lapsed.dropAll();
    }
  }
}
