package dev.larder.server.lease;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Item;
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
 * The directories that one mount changes without telling the server yet. A plain delegation lets it
 * defer new files. An exclusive one, for write-back, also covers the directory's attributes and the
 * files in it, and no other session gets a lease on the directory meanwhile.
 *
 * <p>A delegation ends only when that mount has answered its recall or given it back, or with its
 * session. In particular it outlasts the directory's lease, since the mount goes on using it.
 */
public final class Delegations {
  private static final class Delegation {
    final Session session;
    Session.@Nullable Pending recall;
    boolean exclusive;

    /** The link on which the mount was told. */
    long link;

    Delegation(Session session) {
      this.session = session;
    }
  }

  /** The directories that one request has entered. */
  private record Scope(boolean isBatch, Map<Long, Session> directories) {}

  /**
   * Most directories that lose their lease were deleted, so the oldest beyond this are recalled.
   */
  static final int WITHOUT_LEASE = 4096;

  /** A thread serves one request at a time. */
  private static final ThreadLocal<Scope> SCOPE = new ThreadLocal<>();

  private final Leases leases;
  private final Sessions sessions;
  private final Sequence sequence;

  /** Also guards every {@link Delegation}. */
  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Delegation> byDirectory = new HashMap<>();

  @GuardedBy("lock")
  private final Set<Long> withoutLease = new LinkedHashSet<>();

  /** By directory, the sessions whose requests are changing its names now. */
  @GuardedBy("lock")
  private final Map<Long, List<Session>> changing = new HashMap<>();

  /** By directory, how many keep it from every session. */
  @GuardedBy("lock")
  private final Map<Long, Integer> withheld = new HashMap<>();

  /** By directory, the sessions with a request under way that has looked at it. */
  @GuardedBy("lock")
  private final Map<Long, List<Session>> entered = new HashMap<>();

  /** The sessions whose batches wait for a recall, and whose answer each waits for. */
  @GuardedBy("lock")
  private final Map<Session, Session> batchesWaiting = new HashMap<>();

  @GuardedBy("lock")
  private long exclusiveEnded;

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
      if (!isFreeFor(session, directory)
          || !leases.entryHolders(directory).equals(Set.of(session))) {
        return false;
      }
      byDirectory.putIfAbsent(directory, new Delegation(session));
      withoutLease.remove(directory);
      return true;
    }
  }

  /**
   * Gives the session a directory to itself, with a lease on its entries, unless another session
   * has a delegation of it or a request in it. The others' leases are left to a {@link Revocation}.
   * Take the reply's sequence before this call.
   */
  public boolean grantExclusive(Session session, Item directory) {
    long id = directory.id();
    long link = session.link();
    synchronized (lock) {
      if (!isFreeFor(session, id)
          || !entered.getOrDefault(id, List.of()).stream().allMatch(session::equals)
          || !leases.grant(session, directory, true)) {
        return false;
      }
      Delegation delegation = byDirectory.computeIfAbsent(id, unused -> new Delegation(session));
      delegation.exclusive = true;
      delegation.link = link;
      leases.reserve(session, id);
      withoutLease.remove(id);
      // No one else can be granted it before the others have heard that their leases are over.
      noteEntered(session, id);
      return true;
    }
  }

  @GuardedBy("lock")
  private boolean isFreeFor(Session session, long directory) {
    Delegation present = current(directory);
    return (present == null || (present.recall == null && present.session.equals(session)))
        && !withheld.containsKey(directory)
        && changing.getOrDefault(directory, List.of()).stream().allMatch(session::equals);
  }

  /** Whether the session has this directory to itself, even if it is being recalled. */
  public boolean isExclusive(Session session, long directory) {
    synchronized (lock) {
      Delegation delegation = current(directory);
      return delegation != null && delegation.exclusive && delegation.session.equals(session);
    }
  }

  /** Whether it also was told so on its present link, still has the lease, and may keep it. */
  public boolean isUndisturbed(Session session, long directory) {
    long link = session.link();
    synchronized (lock) {
      Delegation delegation = current(directory);
      return delegation != null
          && isExclusive(session, directory)
          && delegation.recall == null
          && delegation.link == link
          && !withoutLease.contains(directory);
    }
  }

  public boolean isAnothers(Session session, long directory) {
    synchronized (lock) {
      Delegation delegation = current(directory);
      return delegation != null && !delegation.session.equals(session);
    }
  }

  /** Ends the delegation, if it is this session's. */
  public void giveBack(Session session, long directory) {
    synchronized (lock) {
      if (!isAnothers(session, directory)) {
        remove(directory);
      }
    }
  }

  /**
   * Until the result is closed, no other session gets to itself a directory that this thread
   * enters. Otherwise a reply could be newer than the end of the lease that it promises.
   */
  public Held beginRequest(boolean isBatch) {
    Scope own = new Scope(isBatch, new HashMap<>());
    SCOPE.set(own);
    return () -> {
      SCOPE.remove();
      if (!own.directories.isEmpty()) {
        synchronized (lock) {
          own.directories.forEach((directory, session) -> leave(entered, directory, session));
        }
      }
    };
  }

  void noteEntered(Session session, long directory) {
    Scope own = SCOPE.get();
    if (own != null && own.directories.put(directory, session) == null) {
      synchronized (lock) {
        entered.computeIfAbsent(directory, unused -> new ArrayList<>(1)).add(session);
      }
    }
  }

  /** Whether a request that has looked at the directory is under way. */
  boolean isEntered(long directory) {
    synchronized (lock) {
      return entered.containsKey(directory);
    }
  }

  /** How many exclusive delegations have ended. Each may have brought changes. */
  public long exclusiveEnded() {
    synchronized (lock) {
      return exclusiveEnded;
    }
  }

  /** If another session has a delegation of either kind, waits until it has sent its changes. */
  public void recall(Session asker, long directory) {
    recall(asker, directory, true);
  }

  private void recall(Session asker, long directory, boolean plainToo) {
    noteEntered(asker, directory);
    Scope own = SCOPE.get();
    boolean isBatch = own != null && own.isBatch;
    awaitRecall(asker, directory, plainToo, isBatch);
    if (own != null && !isBatch && !asker.mayReclaim()) {
      // A delegation also ends when its mount is restarted, which has yet to send the changes.
      sessions.awaitJournals(asker);
    }
  }

  private void awaitRecall(Session asker, long directory, boolean plainToo, boolean isBatch) {
    Delegation delegation;
    Session.Pending recall;
    synchronized (lock) {
      delegation = current(directory);
      if (delegation == null
          || delegation.session.equals(asker)
          || !(plainToo || delegation.exclusive)) {
        return;
      }
      recall = sendRecall(directory, delegation);
      if (isBatch) {
        batchesWaiting.put(asker, delegation.session);
      }
    }
    try {
      sessions.await(
          recall,
          () -> {
            synchronized (lock) {
              return !delegation.equals(current(directory)) || (isBatch && breakCircle(asker));
            }
          });
    } finally {
      synchronized (lock) {
        if (isBatch) {
          batchesWaiting.remove(asker);
        }
        removeIfAnswered(directory);
      }
    }
  }

  /** Recalls an exclusive delegation for a mount that has no session yet. */
  public void recallForNewcomer(long directory) {
    recallFromAnyone(directory, false);
  }

  /**
   * For changes that no mount makes itself: recalls the directory, also from the session that asks
   * for them, and delegates it to no one until the result is closed.
   */
  public Held keepFromAll(long directory) {
    synchronized (lock) {
      withheld.merge(directory, 1, Integer::sum);
    }
    Held kept =
        () -> {
          synchronized (lock) {
            withheld.computeIfPresent(directory, (id, count) -> count == 1 ? null : count - 1);
          }
        };
    try {
      recallFromAnyone(directory, true);
      return kept;
    } catch (RuntimeException | Error e) {
      kept.close();
      throw e;
    }
  }

  private void recallFromAnyone(long directory, boolean plainToo) {
    Delegation delegation;
    Session.Pending recall;
    synchronized (lock) {
      delegation = current(directory);
      if (delegation == null || !(plainToo || delegation.exclusive)) {
        return;
      }
      recall = sendRecall(directory, delegation);
    }
    sessions.await(
        recall,
        () -> {
          synchronized (lock) {
            return !delegation.equals(current(directory));
          }
        });
    synchronized (lock) {
      removeIfAnswered(directory);
    }
  }

  /** Recalls only an exclusive delegation, for what a plain delegation does not cover. */
  public void recallExclusive(Session asker, long directory) {
    recall(asker, directory, false);
  }

  // A mount answers a recall after its batch, so batches that wait for each other would never end.
  // One goes ahead, and the other then meets its changes as it would after a lapse.
  @GuardedBy("lock")
  private boolean breakCircle(Session asker) {
    Session next = batchesWaiting.get(asker);
    for (int steps = batchesWaiting.size(); next != null && steps > 0; steps--) {
      if (next.equals(asker)) {
        batchesWaiting.remove(asker);
        return true;
      }
      next = batchesWaiting.get(next);
    }
    return false;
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
        leave(changing, directory, session);
      }
    };
  }

  private static void leave(Map<Long, List<Session>> inside, long directory, Session session) {
    List<Session> all = requireNonNull(inside.get(directory));
    all.remove(session);
    if (all.isEmpty()) {
      inside.remove(directory);
    }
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
      byDirectory.entrySet().stream()
          .filter(each -> each.getValue().session.equals(session))
          .map(Map.Entry::getKey)
          .toList()
          .forEach(this::remove);
    }
  }

  private Session.Pending sendRecall(long directory, Delegation delegation) {
    if (delegation.recall == null) {
      delegation.recall = delegation.session.notify(new Notice.Recall(sequence.next(), directory));
    }
    return delegation.recall;
  }

  @GuardedBy("lock")
  private @Nullable Delegation current(long directory) {
    removeIfAnswered(directory);
    return byDirectory.get(directory);
  }

  @GuardedBy("lock")
  private void removeIfAnswered(long directory) {
    Delegation delegation = byDirectory.get(directory);
    if (delegation != null && delegation.recall != null && delegation.recall.isAnswered()) {
      remove(directory);
    }
  }

  @GuardedBy("lock")
  private void remove(long directory) {
    Delegation delegation = byDirectory.remove(directory);
    withoutLease.remove(directory);
    if (delegation != null && delegation.exclusive) {
      leases.unreserve(directory);
      exclusiveEnded++;
    }
  }
}
