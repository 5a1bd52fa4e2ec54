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
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Passes edits that are made directly in the export on to the mounts. Every event is reported once
 * its file's stamp has settled. {@link EarlyEvents Some} are also reported at once, with a
 * provisional version, for which a mount's open asks the server.
 */
public final class Watcher implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Watcher.class);
  private static final int EVENTS_PER_ROUND = 16_384;
  private static final int MOST_ROUNDS = 64;
  private static final int NAMES_PER_NOTICE = 512;
  private static final int IDLE_MILLIS = 100;

  /** How soon after a mount's change its echoes are read, so that later events count as direct. */
  private static final int ECHO_MILLIS = 10;

  /** Past the number of calls after which the launcher has a method compiled. */
  private static final int REHEARSALS = 48;

  private static final Name UNUSED_NAME = Name.of("larder-rehearsal");

  private final Export export;
  private final Inotify inotify;
  private final Leases leases;
  private final Announcer announcer;
  private final Sessions sessions;
  private final MappedWrites mappedWrites;
  private final Thread thread;
  private final AtomicInteger rehearsals = new AtomicInteger();

  /** Held from reading events until their notices have been sent. */
  private final ReentrantLock round = new ReentrantLock(true);

  // Guarded by round.
  private final List<Inotify.Event> backlog = new ArrayList<>();
  private final OwnEvents own;
  private final UnclosedFiles unclosed = new UnclosedFiles();
  private final EarlyEvents early = new EarlyEvents(millis());

  /** How many changes by mounts have had all their echoes read. */
  private volatile long changesRead;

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
    own = new OwnEvents(announcer.echoes(), leases::watched);
    thread = Threads.start("watcher", this::run);
  }

  private void run() {
    while (!closed) {
      Threads.runLogged("watching the export", this::reportNext);
    }
  }

  private void reportNext() {
    if (!hasBacklog() && !rehearseOnce()) {
      inotify.await(mayHaveEchoes() ? ECHO_MILLIS : IDLE_MILLIS);
    }
    reportWaiting(this::readOn, true);
  }

  /**
   * Has the first mount told, some dozens of times, that an unused name is absent. An early report
   * has about a millisecond to spare, which loading and interpreting its code would take.
   */
  public void rehearse() {
    rehearsals.set(REHEARSALS);
  }

  /** Returns whether there was one to do. */
  private boolean rehearseOnce() {
    OptionalInt watch = rehearsals.get() > 0 ? leases.anyWatch() : OptionalInt.empty();
    if (watch.isEmpty()) {
      return false;
    }
    rehearsals.decrementAndGet();
    round.lock();
    try {
      reportEarly(List.of(new Inotify.Event(watch.getAsInt(), Inotify.DELETE, 0, UNUSED_NAME)));
    } finally {
      round.unlock();
    }
    inotify.await(1);
    return true;
  }

  /** Returns when the mount has acknowledged every edit that was made before the call. */
  public void catchUp(Session session) {
    // The kernel's queue is no longer than a round, unless its limit has been raised.
    int rounds = 0;
    while (reportWaiting(Threads::sleep, false) >= EVENTS_PER_ROUND && rounds < MOST_ROUNDS) {
      rounds++;
    }
    // A mount applies notices in order, so this one stands for all before it.
    sessions.await(List.of(session.notify(new Notice.Update(Facts.NONE, List.of()))));
  }

  /** Returns the number of events. {@code pause} lets so many milliseconds pass. */
  private int reportWaiting(LongConsumer pause, boolean mayPostpone) {
    round.lock();
    try {
      read();
      List<Inotify.Event> events = List.copyOf(backlog);
      backlog.clear();
      long position = inotify.drained();
      if (!events.isEmpty() && events.size() < EVENTS_PER_ROUND) {
        // This gathers a burst into one notice, and lets the files' stamps settle.
        pause.accept(Versions.TICK_MILLIS + 5);
      }
      check(events);
      namesOf(own.without(events, position, mayPostpone, millis()))
          .forEach((watch, names) -> announce(watch, names, false));
      return events.size();
    } catch (RuntimeException | Error e) {
      startOver("direct edits could not be reported (" + e + ")");
      return 0;
    } finally {
      round.unlock();
    }
  }

  private boolean hasBacklog() {
    round.lock();
    try {
      return !backlog.isEmpty();
    } finally {
      round.unlock();
    }
  }

  private boolean mayHaveEchoes() {
    return announcer.changesBegun() != changesRead;
  }

  /** Spends the time reading, so that no early report has to wait for its end. */
  private void readOn(long millis) {
    long end = millis() + millis;
    for (long left = millis; left > 0; left = end - millis()) {
      if (mayHaveEchoes() || backlog.size() >= EVENTS_PER_ROUND) {
        // An event that waits for the next read is in no hurry, and costs no wake-up.
        Threads.sleep(Math.min(left, ECHO_MILLIS));
      } else {
        inotify.await((int) left);
      }
      if (backlog.size() < EVENTS_PER_ROUND) {
        read();
      }
    }
  }

  /** Adds the waiting events to the backlog, and gives the urgent ones their early report. */
  private void read() {
    assert round.isHeldByCurrentThread();
    long ended = announcer.changesEnded();
    List<Inotify.Event> events = inotify.drain(EVENTS_PER_ROUND);
    // The kernel queues the two halves of a move one after the other.
    if (!events.isEmpty()
        && events.get(events.size() - 1).is(Inotify.MOVED_FROM)
        && inotify.await(1)) {
      events.addAll(inotify.drain(EVENTS_PER_ROUND));
    }
    // A mount's change is announced by its request, and must not be shown half made.
    boolean areDirect = !mayHaveEchoes();
    changesRead = ended;
    backlog.addAll(events);
    noteMoves(events);
    events.forEach(event -> unclosed.note(event, areDirect));
    if (areDirect && !events.isEmpty()) {
      reportEarly(events);
    }
  }

  private void reportEarly(List<Inotify.Event> events) {
    assert round.isHeldByCurrentThread();
    namesOf(early.pick(events, millis())).forEach((watch, names) -> announce(watch, names, true));
  }

  private static long millis() {
    return System.nanoTime() / 1_000_000;
  }

  /** Acts on the events that mean more than a changed name. */
  private void check(List<Inotify.Event> events) {
    Set<Echoes.Slot> checked = new HashSet<>();
    for (Inotify.Event event : events) {
      Ref watched = leases.watched(event.watch());
      if (event.is(Inotify.OVERFLOW)) {
        startOver("inotify's queue overflowed");
      } else if (watched != null && event.is(Inotify.WATCH_REMOVED)) {
        forget(watched.id());
      } else if (watched != null
          && event.is(Inotify.CLOSE_WRITE)
          && mappedWrites.hasChecksums()
          && checked.add(new Echoes.Slot(watched.id(), event.name()))) {
        checkMappedWrites(watched, event.name());
      }
    }
  }

  /** By watch, the names that the events concern. */
  private static Map<Integer, Set<Name>> namesOf(List<Inotify.Event> events) {
    Map<Integer, Set<Name>> changed = new LinkedHashMap<>();
    for (Inotify.Event event : events) {
      Set<Name> names = changed.computeIfAbsent(event.watch(), unused -> new HashSet<>());
      if (event.name() != null) {
        names.add(event.name());
      }
    }
    return changed;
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

  private void noteMoves(List<Inotify.Event> events) {
    Map<Integer, RemotePath> leaving = new HashMap<>();
    for (Inotify.Event event : events) {
      Name name = event.name();
      Ref watched =
          event.is(Inotify.MOVED_FROM | Inotify.MOVED_TO) ? leases.watched(event.watch()) : null;
      if (watched == null || name == null) {
        continue;
      }
      if (event.is(Inotify.MOVED_FROM)) {
        leaving.put(event.cookie(), watched.path().child(name));
      } else if (leaving.containsKey(event.cookie())) {
        export.moved(leaving.remove(event.cookie()), watched.path().child(name));
      }
    }
  }

  private void announce(int watch, Set<Name> changed, boolean isEarly) {
    assert round.isHeldByCurrentThread();
    Ref watched = leases.watched(watch);
    if (watched == null) {
      return;
    }
    try (Item item = export.find(watched)) {
      if (item == null) {
        // It may have been moved by an event that is yet to be read.
        if (!isEarly) {
          forget(watched.id());
        }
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
        for (Name name : names.subList(next, end)) {
          announcement.name(item, name, unclosed.include(watch, name));
        }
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
