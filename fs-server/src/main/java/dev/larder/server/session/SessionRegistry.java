package dev.larder.server.session;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.time.Clock;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Which sessions hold leases or locks, on disk, so that a server can honour those of one that died.
 * Each session has an empty file named "session-server-term", and each server locks a file of its
 * own for as long as it lives.
 */
public final class SessionRegistry implements Held {
  private record Entry(long session, long server, long termMillis) {
    String name() {
      return Disk.nameOf(session) + "-" + Disk.nameOf(server) + "-" + Disk.nameOf(termMillis);
    }
  }

  /** Ends the name of a second file, for a session that may have changes in a journal. */
  private static final String WRITE_BACK = ".write-back";

  private final Clock clock;
  private final Reserve reserve;
  private final Path sessions;
  private final Path servers;
  private final boolean shared;
  private final long self = new SecureRandom().nextLong();
  private final Fd alive;

  /** Held while a mark is made, so that one which exists is durable. */
  private final Object marking = new Object();

  /** Is notified when a session is back. */
  private final Object lock = new Object();

  /** What is in the directory. Without shared storage no one else writes there. */
  @GuardedBy("lock")
  private final Set<Entry> known = new HashSet<>();

  /** Sessions of dead servers, and until when each is awaited. */
  @GuardedBy("lock")
  private final Map<Entry, Long> awaited = new HashMap<>();

  /** The sessions that had write-back delegations from the server before this one. */
  private final Set<Long> withJournals = new HashSet<>();

  /** The awaited sessions with a request under way that stops their time, once for each. */
  @GuardedBy("lock")
  private final List<Long> working = new ArrayList<>();

  public SessionRegistry(StateDir state, boolean shared, Clock clock) {
    this.clock = clock;
    this.shared = shared;
    reserve = state.reserve();
    sessions = state.directory("sessions");
    servers = state.directory("servers");
    // Locked before it gets its name, or a peer could take this server for dead.
    Path unnamed = servers.resolve(Disk.nameOf(self) + Disk.PARTIAL);
    alive = Fd.open(unnamed, Posix.O_RDWR | Posix.O_CREAT);
    alive.tryFlock(LockType.WRITE);
    Disk.rename(unnamed, servers.resolve(Disk.nameOf(self)));
    Disk.listIds(servers, "").forEach(this::isAlive);
    known.addAll(readEntries());
    findOrphans();
    readMarks();
  }

  private void readMarks() {
    Set<String> marks = new HashSet<>(Disk.list(sessions));
    marks.removeIf(name -> !name.endsWith(WRITE_BACK));
    for (Entry entry : entries()) {
      if (marks.remove(entry.name() + WRITE_BACK)) {
        withJournals.add(entry.session);
      }
    }
    marks.forEach(name -> Disk.delete(sessions.resolve(name)));
  }

  /**
   * Starts the earlier mounts' term. They cannot come back while the server is still recovering.
   */
  public void startWaiting() {
    synchronized (lock) {
      long now = clock.millis();
      awaited.replaceAll((entry, deadline) -> now + entry.termMillis);
    }
  }

  /**
   * Whether a mount that may still rely on a dead server's leases has yet to connect, and this
   * writer had no delegations from that server that would have ended them.
   */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  boolean hasLeasesAgainst(long writer) {
    synchronized (lock) {
      long now = clock.millis();
      return !withJournals.contains(writer)
          && awaited.entrySet().stream()
              .anyMatch(
                  each -> each.getValue() > now && !known.contains(own(each.getKey().session)));
    }
  }

  /** For a journal's changes, which cannot wait for others to be ready: those may wait for them. */
  public void awaitOldLeases(long writer) {
    synchronized (lock) {
      while (hasLeasesAgainst(writer)) {
        Threads.waitOn(lock, 20);
      }
    }
  }

  /** Has the next server keep readers waiting for this session. Call it before delegating. */
  public void markWriteBack(long session) {
    Path mark = markOf(own(session));
    synchronized (marking) {
      if (Disk.stat(mark).isEmpty()) {
        reserve.run(() -> Fd.open(mark, Posix.O_WRONLY | Posix.O_CREAT).close());
        try {
          Disk.sync(sessions);
        } catch (FsException e) {
          Disk.delete(mark);
          throw e;
        }
      }
    }
  }

  /**
   * Has others wait for a killed mount's successor as they would after a restart, if the journal
   * that it inherits may have changes. Call it before the dead session ends.
   */
  void handOverJournal(long dead, long successor) {
    if (entries().stream().anyMatch(e -> e.session == dead && Disk.stat(markOf(e)).isPresent())) {
      markWriteBack(successor);
      long term = ServerLimits.LEASE_MILLIS;
      synchronized (lock) {
        // Of no server, so that giving up on it deletes no file.
        awaited.put(new Entry(successor, 0, term), clock.millis() + term);
        withJournals.add(successor);
      }
    }
  }

  /** Stops an awaited session's time until the result is closed, and then gives it a full term. */
  Held keepAwaiting(long session) {
    synchronized (lock) {
      long now = clock.millis();
      working.add(session);
      awaited.replaceAll(
          (entry, deadline) ->
              entry.session == session && deadline > now
                  ? now + ServerLimits.NOTICE_MILLIS
                  : deadline);
    }
    return () -> {
      synchronized (lock) {
        working.remove(Long.valueOf(session));
        extend(session);
      }
    };
  }

  /** Whether this reader must wait for journals. Those who are awaited for their own never do. */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  boolean isAwaitingJournals(long reader) {
    synchronized (lock) {
      if (withJournals.isEmpty()) {
        return false;
      }
      long now = clock.millis();
      withJournals.removeIf(
          session ->
              awaited.entrySet().stream()
                  .noneMatch(each -> each.getKey().session == session && each.getValue() > now));
      return !withJournals.isEmpty() && !withJournals.contains(reader);
    }
  }

  void awaitJournals(long reader) {
    synchronized (lock) {
      while (isAwaitingJournals(reader)) {
        Threads.waitOn(lock, 20);
      }
    }
  }

  /** Records a session. Returns whether another server had it, so that it may reclaim its locks. */
  boolean join(long session) {
    reserve.run(() -> Fd.open(fileOf(own(session)), Posix.O_WRONLY | Posix.O_CREAT).close());
    synchronized (lock) {
      known.add(own(session));
    }
    Disk.sync(sessions);
    extend(session);
    boolean expected = isExpected(session);
    if (expected) {
      extendForQueue();
    }
    return expected;
  }

  // While mounts keep returning, the rest may only be waiting their turn.
  private void extendForQueue() {
    synchronized (lock) {
      long now = clock.millis();
      awaited.replaceAll(
          (entry, deadline) ->
              deadline > now ? Math.max(deadline, now + entry.termMillis / 5) : deadline);
    }
  }

  /** Gives a dead server's session a full term from now to reclaim. */
  void extend(long session) {
    synchronized (lock) {
      long now = clock.millis();
      // Past its deadline it is too late: others may have had its locks.
      awaited.replaceAll(
          (entry, deadline) ->
              entry.session == session && deadline > now && !working.contains(session)
                  ? now + entry.termMillis
                  : deadline);
    }
  }

  /** Stops waiting for a session: it is back, or it is known to be dead. */
  void release(long session) {
    for (Entry entry : entries()) {
      if (entry.session == session && entry.server != self) {
        delete(entry);
      }
    }
    synchronized (lock) {
      awaited.keySet().removeIf(entry -> entry.session == session);
      lock.notifyAll();
    }
  }

  void leave(long session) {
    delete(own(session));
  }

  /** Whether others still wait for this session, or its last server still holds its locks. */
  @SuppressWarnings("GuardedBy") // The lambda runs at once.
  public boolean isExpected(long session) {
    List<Entry> earlier =
        entries().stream()
            .filter(entry -> entry.session == session && entry.server != self)
            .toList();
    long now = clock.millis();
    synchronized (lock) {
      return earlier.stream().anyMatch(entry -> awaited.getOrDefault(entry, Long.MAX_VALUE) > now);
    }
  }

  public Set<Long> sessions() {
    Set<Long> all = new HashSet<>();
    entries().forEach(entry -> all.add(entry.session));
    return all;
  }

  public boolean isAwaiting() {
    synchronized (lock) {
      long now = clock.millis();
      return awaited.values().stream().anyMatch(deadline -> deadline > now);
    }
  }

  /** Whether a dead server's mounts may still come for their locks, as of this moment. */
  public boolean isAwaitingNow() {
    if (shared) {
      findOrphans();
    }
    return isAwaiting();
  }

  /** Waits until the mounts of a dead server are back, or their leases have run out. */
  public void awaitReclaims() {
    while (isAwaiting() && isAwaitingNow()) {
      synchronized (lock) {
        if (isAwaiting()) {
          Threads.waitOn(lock, 20);
        }
      }
    }
  }

  /** Gives up on the sessions that did not come back in time. */
  public void prune() {
    if (shared) {
      findOrphans();
    }
    long now = clock.millis();
    synchronized (lock) {
      for (Entry entry : List.copyOf(awaited.keySet())) {
        if (awaited.getOrDefault(entry, now) <= now) {
          delete(entry);
          awaited.remove(entry);
        }
      }
    }
  }

  private void findOrphans() {
    Map<Long, Boolean> living = new HashMap<>();
    List<Entry> orphans =
        entries().stream()
            .filter(m -> !shared || !living.computeIfAbsent(m.server, this::isAlive))
            .toList();
    long now = clock.millis();
    synchronized (lock) {
      awaited.keySet().retainAll(orphans);
      orphans.forEach(entry -> awaited.putIfAbsent(entry, now + entry.termMillis));
    }
  }

  private boolean isAlive(long server) {
    if (server == self) {
      return true;
    }
    Path file = servers.resolve(Disk.nameOf(server));
    try (Fd fd = Fd.open(file, Posix.O_RDONLY)) {
      if (!fd.tryFlock(LockType.READ)) {
        return true;
      }
      Disk.delete(file);
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT, Errno.ESTALE)) {
        throw e;
      }
    }
    return false;
  }

  private List<Entry> entries() {
    if (shared) {
      return readEntries();
    }
    synchronized (lock) {
      return List.copyOf(known);
    }
  }

  private List<Entry> readEntries() {
    List<Entry> entries = new ArrayList<>();
    for (String name : Disk.list(sessions)) {
      long[] parts =
          Arrays.stream(name.split("-", -1)).flatMapToLong(p -> Disk.idOf(p).stream()).toArray();
      if (parts.length == 3) {
        entries.add(new Entry(parts[0], parts[1], parts[2]));
      }
    }
    return entries;
  }

  private Entry own(long session) {
    return new Entry(session, self, ServerLimits.LEASE_MILLIS);
  }

  private void delete(Entry entry) {
    Disk.delete(fileOf(entry));
    Disk.delete(markOf(entry));
    synchronized (lock) {
      known.remove(entry);
    }
  }

  private Path markOf(Entry entry) {
    return sessions.resolve(entry.name() + WRITE_BACK);
  }

  private Path fileOf(Entry entry) {
    return sessions.resolve(entry.name());
  }

  @Override
  public void close() {
    alive.close();
  }
}
