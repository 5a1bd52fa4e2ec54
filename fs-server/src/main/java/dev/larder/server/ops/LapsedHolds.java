package dev.larder.server.ops;

import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Request;
import dev.larder.server.session.Session;
import dev.larder.server.store.Snapshot;
import dev.larder.server.support.Grant;
import dev.larder.server.support.ServerLimits;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The versions that mounts were fetching when their leases ran out. They stay for a while, so that
 * a short outage does not cost an open file its view. Guarded by the lock of {@code Holds}.
 */
final class LapsedHolds {
  private record Key(long session, Grant grant, long hold) {}

  private record Kept(Snapshot snapshot, long untilMillis) {}

  private final Map<Key, Kept> oldestFirst = new LinkedHashMap<>();

  private final Clock clock;

  LapsedHolds(Clock clock) {
    this.clock = clock;
  }

  void add(Session session, long hold, Snapshot snapshot) {
    Key key = new Key(session.id(), session.grant(), hold);
    Kept earlier = oldestFirst.remove(key);
    if (earlier != null) {
      earlier.snapshot.close();
    }
    oldestFirst.put(key, new Kept(snapshot, clock.millis() + ServerLimits.LAPSED_MILLIS));
    prune();
  }

  /** Hands over the version that a mount which is back asks for, if it is still here. */
  @Nullable Snapshot take(Session session, Request.Read request) {
    Key key = new Key(session.id(), session.grant(), request.hold());
    Kept kept = oldestFirst.get(key);
    if (kept == null || !kept.snapshot.answers(request)) {
      return null;
    }
    oldestFirst.remove(key);
    return kept.snapshot;
  }

  void dropAll() {
    oldestFirst.values().forEach(kept -> kept.snapshot.close());
    oldestFirst.clear();
  }

  boolean dropOldest() {
    Iterator<Kept> all = oldestFirst.values().iterator();
    if (!all.hasNext()) {
      return false;
    }
    all.next().snapshot.close();
    all.remove();
    return true;
  }

  void prune() {
    for (Iterator<Kept> all = oldestFirst.values().iterator(); all.hasNext(); ) {
      Kept kept = all.next();
      if (oldestFirst.size() <= ServerLimits.HOLDS && kept.untilMillis > clock.millis()) {
        return;
      }
      kept.snapshot.close();
      all.remove();
    }
  }
}
