package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.time.Clock;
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
final class Roster implements Held {
  private record Mark(long session, long server, long termMillis) {
    String name() {
      return Disk.nameOf(session) + "-" + Disk.nameOf(server) + "-" + Disk.nameOf(termMillis);
    }
  }

  private final Clock clock;
  private final Path sessions;
  private final Path servers;
  private final boolean shared;
  private final long self = new SecureRandom().nextLong();
  private final Fd alive;

  // Sessions of dead servers, and until when each is awaited. Guarded by this.
  private final Map<Mark, Long> awaited = new HashMap<>();

  Roster(StateDir state, boolean shared, Clock clock) {
    this.clock = clock;
    this.shared = shared;
    sessions = state.directory("sessions");
    servers = state.directory("servers");
    // Locked before it gets its name, or a peer could take this server for dead.
    Path unnamed = servers.resolve(Disk.nameOf(self) + Disk.PARTIAL);
    alive = Fd.open(unnamed, Posix.O_RDWR | Posix.O_CREAT);
    alive.tryFlock(LockType.WRITE);
    Disk.rename(unnamed, servers.resolve(Disk.nameOf(self)));
    Disk.listIds(servers, "").forEach(this::isAlive);
    findOrphans();
  }

  /** Records a session. Returns whether another server had it, so that it may reclaim its locks. */
  boolean join(long session) {
    Fd.open(fileOf(own(session)), Posix.O_WRONLY | Posix.O_CREAT).close();
    Disk.sync(sessions);
    long now = clock.millis();
    synchronized (this) {
      // Past its deadline others may have had its locks. Before, it gets a full term to reclaim.
      awaited.replaceAll(
          (mark, deadline) ->
              mark.session == session && deadline > now ? now + mark.termMillis : deadline);
    }
    return isExpected(session);
  }

  /** Stops waiting for a session: it is back, or it is known to be dead. */
  void release(long session) {
    for (Mark mark : marks()) {
      if (mark.session == session && mark.server != self) {
        Disk.delete(fileOf(mark));
      }
    }
    synchronized (this) {
      awaited.keySet().removeIf(mark -> mark.session == session);
      notifyAll();
    }
  }

  void leave(long session) {
    Disk.delete(fileOf(own(session)));
  }

  /** Whether others still wait for this session, or its last server still holds its locks. */
  boolean isExpected(long session) {
    List<Mark> earlier =
        marks().stream().filter(mark -> mark.session == session && mark.server != self).toList();
    long now = clock.millis();
    synchronized (this) {
      return earlier.stream().anyMatch(mark -> awaited.getOrDefault(mark, Long.MAX_VALUE) > now);
    }
  }

  Set<Long> sessions() {
    Set<Long> all = new HashSet<>();
    marks().forEach(mark -> all.add(mark.session));
    return all;
  }

  synchronized boolean isAwaiting() {
    long now = clock.millis();
    return awaited.values().stream().anyMatch(deadline -> deadline > now);
  }

  /** Whether a dead server's mounts may still come for their locks, as of this moment. */
  boolean isAwaitingNow() {
    if (shared) {
      findOrphans();
    }
    return isAwaiting();
  }

  /** Waits until the mounts of a dead server are back, or their leases have run out. */
  void awaitReturns() {
    while (isAwaiting() && isAwaitingNow()) {
      synchronized (this) {
        if (isAwaiting()) {
          Threads.waitOn(this, 20);
        }
      }
    }
  }

  /** Gives up on the sessions that did not come back in time. */
  void prune() {
    if (shared) {
      findOrphans();
    }
    long now = clock.millis();
    synchronized (this) {
      for (Mark mark : List.copyOf(awaited.keySet())) {
        if (awaited.getOrDefault(mark, now) <= now) {
          Disk.delete(fileOf(mark));
          awaited.remove(mark);
        }
      }
    }
  }

  private void findOrphans() {
    Map<Long, Boolean> living = new HashMap<>();
    List<Mark> orphans =
        marks().stream().filter(m -> !living.computeIfAbsent(m.server, this::isAlive)).toList();
    long now = clock.millis();
    synchronized (this) {
      awaited.keySet().retainAll(orphans);
      orphans.forEach(mark -> awaited.putIfAbsent(mark, now + mark.termMillis));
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

  private List<Mark> marks() {
    List<Mark> marks = new ArrayList<>();
    for (String name : Disk.list(sessions)) {
      long[] parts =
          Arrays.stream(name.split("-", -1)).flatMapToLong(p -> Disk.idOf(p).stream()).toArray();
      if (parts.length == 3) {
        marks.add(new Mark(parts[0], parts[1], parts[2]));
      }
    }
    return marks;
  }

  private Mark own(long session) {
    return new Mark(session, self, ServerLimits.LEASE_MILLIS);
  }

  private Path fileOf(Mark mark) {
    return sessions.resolve(mark.name());
  }

  @Override
  public void close() {
    alive.close();
  }
}
