package dev.larder.server.lease;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Held;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The directories in which one mount may defer files: create them without telling the server yet. A
 * delegation ends only when that mount has answered its recall, or with its session. In particular
 * it outlasts the directory's lease, since the mount goes on using it.
 */
public final class Delegations {
  private static final class Delegation {
    final Session session;
    Session.@Nullable Pending recall;

    Delegation(Session session) {
      this.session = session;
    }
  }

  /**
   * Most directories that lose their lease were deleted, so the oldest beyond this are recalled.
   */
  static final int WITHOUT_LEASE = 4096;

  private final Leases leases;
  private final Sessions sessions;
  private final Sequence sequence;

  /** Guards the fields below, and every {@link Delegation}. */
  private final Object lock = new Object();

  private final Map<Long, Delegation> byDirectory = new HashMap<>();
  private final Set<Long> withoutLease = new LinkedHashSet<>();

  /** By directory, the sessions whose requests are changing its names now. */
  private final Map<Long, List<Session>> changing = new HashMap<>();

  public Delegations(Leases leases, Sessions sessions, Sequence sequence) {
    this.leases = leases;
    this.sessions = sessions;
    this.sequence = sequence;
  }

  /**
   * Delegates a directory, if no other session has a lease on its entries or is changing them. Take
   * the reply's sequence before this call, so that any recall has a higher one.
   */
  public boolean grant(Session session, long directory) {
    synchronized (lock) {
      Delegation present = current(directory);
      if ((present != null && (present.recall != null || !present.session.equals(session)))
          || !changing.getOrDefault(directory, List.of()).stream().allMatch(session::equals)
          || !leases.entryHolders(directory).equals(Set.of(session))) {
        return false;
      }
      byDirectory.put(directory, new Delegation(session));
      withoutLease.remove(directory);
      return true;
    }
  }

  /** If another session has the delegation, waits until it has made its deferred files. */
  void recall(Session asker, long directory) {
    Session.Pending recall;
    synchronized (lock) {
      Delegation delegation = current(directory);
      if (delegation == null || delegation.session.equals(asker)) {
        return;
      }
      recall = sendRecall(directory, delegation);
    }
    sessions.await(List.of(recall));
    synchronized (lock) {
      removeIfAnswered(directory);
    }
  }

  /**
   * Keeps others from getting the delegation until the result is closed. A lease on the entries
   * does that too, but the session may get none, or lose it while it changes a name.
   */
  Held keepFromOthers(Session session, long directory) {
    synchronized (lock) {
      changing.computeIfAbsent(directory, unused -> new ArrayList<>(1)).add(session);
    }
    return () -> {
      synchronized (lock) {
        List<Session> all = requireNonNull(changing.get(directory));
        all.remove(session);
        if (all.isEmpty()) {
          changing.remove(directory);
        }
      }
    };
  }

  void leaseEnded(long directory) {
    synchronized (lock) {
      if (byDirectory.containsKey(directory)) {
        withoutLease.add(directory);
      }
    }
  }

  /** Bounds the delegations that have no lease. It never waits for a mount. */
  public void prune() {
    synchronized (lock) {
      int excess = Math.max(0, withoutLease.size() - WITHOUT_LEASE);
      for (long directory : withoutLease.stream().limit(excess).toList()) {
        Delegation delegation = current(directory);
        if (delegation != null) {
          sendRecall(directory, delegation);
        }
      }
    }
  }

  public void release(Session session) {
    synchronized (lock) {
      byDirectory.values().removeIf(delegation -> delegation.session.equals(session));
      withoutLease.retainAll(byDirectory.keySet());
    }
  }

  private Session.Pending sendRecall(long directory, Delegation delegation) {
    if (delegation.recall == null) {
      delegation.recall = delegation.session.notify(new Notice.Recall(sequence.next(), directory));
    }
    return delegation.recall;
  }

  private @Nullable Delegation current(long directory) {
    removeIfAnswered(directory);
    return byDirectory.get(directory);
  }

  private void removeIfAnswered(long directory) {
    Delegation delegation = byDirectory.get(directory);
    if (delegation != null && delegation.recall != null && delegation.recall.isAnswered()) {
      byDirectory.remove(directory);
      withoutLease.remove(directory);
    }
  }
}
