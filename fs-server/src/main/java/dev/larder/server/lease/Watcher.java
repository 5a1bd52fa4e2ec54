package dev.larder.server.lease;

import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.Versions;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Passes edits that are made directly in the export on to the mounts. */
public final class Watcher implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Watcher.class);
  private static final int EVENTS_PER_ROUND = 16_384;
  private static final int MOST_ROUNDS = 64;
  private static final int NAMES_PER_NOTICE = 512;

  private final Export export;
  private final Inotify inotify;
  private final Leases leases;
  private final Announcer announcer;
  private final Sessions sessions;
  private final MappedWrites mappedWrites;
  private final Thread thread;

  /** Held from reading events until their notices have been sent. */
  private final ReentrantLock round = new ReentrantLock(true);

  private volatile boolean closed;

  public Watcher(
      Export export,
      Inotify inotify,
      Leases leases,
      Announcer announcer,
      Sessions sessions,
      MappedWrites mappedWrites) {
    this.mappedWrites = mappedWrites;
    this.export = export;
    this.inotify = inotify;
    this.leases = leases;
    this.announcer = announcer;
    this.sessions = sessions;
    thread = Threads.start("watcher", this::run);
  }

  private void run() {
    while (!closed) {
      Threads.runLogged("watching the export", this::reportNext);
    }
  }

  private void reportNext() {
    if (inotify.await(100)) {
      reportWaiting();
    }
  }

  /** Returns when the mount has acknowledged every edit that was made before the call. */
  public void catchUp(Session session) {
    // The kernel's queue is no longer than a round, unless its limit has been raised.
    int rounds = 0;
    while (reportWaiting() >= EVENTS_PER_ROUND && rounds < MOST_ROUNDS) {
      rounds++;
    }
    // A mount applies notices in order, so this one stands for all before it.
    sessions.await(List.of(session.notify(new Notice.Update(Facts.NONE, List.of()))));
  }

  /** Returns the number of events. */
  private int reportWaiting() {
    round.lock();
    try {
      List<Inotify.Event> events = inotify.drain(EVENTS_PER_ROUND);
      if (!events.isEmpty() && events.size() < EVENTS_PER_ROUND) {
        // This gathers a burst into one notice, and lets the files' stamps settle.
        Threads.sleep(Versions.TICK_MILLIS + 5);
      }
      report(events);
      return events.size();
    } catch (RuntimeException | Error e) {
      startOver("direct edits could not be reported (" + e + ")");
      return 0;
    } finally {
      round.unlock();
    }
  }

  private void report(List<Inotify.Event> events) {
    Map<Integer, Set<Name>> changed = new LinkedHashMap<>();
    Map<Integer, RemotePath> leaving = new HashMap<>();
    Set<Inotify.Event> checked = new HashSet<>();
    for (Inotify.Event event : events) {
      Ref watched = leases.watched(event.watch());
      Name name = event.name();
      if (event.is(Inotify.OVERFLOW)) {
        startOver("inotify's queue overflowed");
      } else if (watched != null && event.is(Inotify.WATCH_REMOVED)) {
        forget(watched.id());
      } else if (watched != null) {
        if (event.is(Inotify.CLOSE_WRITE) && mappedWrites.hasChecksums() && checked.add(event)) {
          checkMappedWrites(watched, name);
        }
        Set<Name> names = changed.computeIfAbsent(event.watch(), unused -> new HashSet<>());
        if (name != null) {
          names.add(name);
          noteMove(event, watched.path().child(name), leaving);
        }
      }
    }
    changed.forEach(this::announce);
  }

  private void checkMappedWrites(Ref watched, @Nullable Name name) {
    try (Item item = export.find(watched);
        Item child = item == null || name == null ? null : export.child(item, name)) {
      Item closedFile = name == null ? item : child;
      if (closedFile != null) {
        mappedWrites.check(closedFile);
      }
    } catch (FsException e) {
      LOG.debug("cannot look at {}: {}", watched.path(), e.getMessage());
    }
  }

  private void noteMove(Inotify.Event event, RemotePath path, Map<Integer, RemotePath> leaving) {
    if (event.is(Inotify.MOVED_FROM)) {
      leaving.put(event.cookie(), path);
    } else if (event.is(Inotify.MOVED_TO) && leaving.containsKey(event.cookie())) {
      export.moved(leaving.remove(event.cookie()), path);
    }
  }

  private void announce(int watch, Set<Name> changed) {
    Ref watched = leases.watched(watch);
    if (watched == null) {
      return;
    }
    try (Item item = export.find(watched)) {
      if (item == null) {
        forget(watched.id());
        return;
      }
      if (changed.removeIf(name -> announcer.echoes().isEcho(item, name)) && changed.isEmpty()) {
        return;
      }
      List<Name> names =
          leases.entryHolders(item.id()).isEmpty() ? List.of() : List.copyOf(changed);
      int next = 0;
      do {
        Announcement announcement = announcer.begin().ofDirectEdits().file(item);
        int end = Math.min(names.size(), next + NAMES_PER_NOTICE);
        names.subList(next, end).forEach(name -> announcement.name(item, name));
        announcement.send(null);
        next = end;
      } while (next < names.size());
    } catch (FsException e) {
      LOG.debug("cannot look at {}: {}", watched.path(), e.getMessage());
      forget(watched.id());
    }
  }

  private void forget(long id) {
    announcer.begin().endLeases(id);
  }

  // A mount that reconnects trusts nothing that it knew before.
  private void startOver(String why) {
    sessions.disconnectAll();
    LOG.warn("{}: all mounts will check their caches again", why);
  }

  @Override
  public void close() {
    closed = true;
    Threads.join(thread, 2000);
  }
}
