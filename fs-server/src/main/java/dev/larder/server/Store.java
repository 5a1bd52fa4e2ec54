package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.time.Clock;
import java.util.ArrayDeque;
import java.util.Deque;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The parts that together read and change the export, wired up once. */
final class Store implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Store.class);

  final Clock clock;
  final Export export;
  final StateDir state;
  final Roster roster;
  final Staging staging;
  final Sessions sessions;
  final Versions versions;
  final Receipts receipts;
  final Journal journal;
  final History history;
  final Conflicts conflicts;
  final Recovery recovery;
  final Guards guards;
  final Leases leases;
  final Observer observer;

  private final Deque<Held> parts = new ArrayDeque<>();

  Store(ServerConfig config, Clock clock) {
    this.clock = clock;
    boolean shared = config.sharedStorage();
    try {
      export = own(new Export(config.export()));
      try (Item root = export.root()) {
        if (export.isOnNetwork(root.fd(), root.stat())) {
          Fd.distrustPageCache();
        }
      }
      state = own(new StateDir(config.stateDir(), shared));
      roster = own(new Roster(state, shared, clock));
      staging = new Staging(state);
      sessions = new Sessions(roster, staging, clock);
      receipts = new Receipts(state);
      journal = new Journal(state, shared, receipts);
      history = new History(state, shared ? own(new ByteLocks(state.file("holds"))) : null, roster);
      versions = new Versions(history);
      conflicts = new Conflicts(state);
      recovery = new Recovery(export, journal, receipts, history, versions, conflicts);
      guards = new Guards(shared ? own(new ByteLocks(state.file("guards"))) : null, recovery);
      Inotify inotify = own(new Inotify());
      leases = new Leases(export, inotify, !shared);
      observer = new Observer(export, leases, sessions, guards, versions);
      sessions.whenEnded(leases::release);
      completeInterrupted();
      own(new Watcher(export, inotify, leases, observer, sessions));
    } catch (RuntimeException e) {
      parts.forEach(Held::close);
      throw e;
    }
  }

  /** Finishes or undoes what a crash, of this server or of a peer, left half done. */
  void completeInterrupted() {
    for (long guard : journal.guardsWithFiles()) {
      try (Held held = guards.write(guard)) {
        journal.dropPartial(guard);
      } catch (FsException e) {
        // That file stays withheld, and the others are served.
        LOG.debug("cannot complete an interrupted change yet: {}", e.getMessage());
      }
    }
  }

  Announcement announcement() {
    return new Announcement(observer, leases);
  }

  /**
   * Runs a change and then, even if it failed halfway, waits until every other mount has heard.
   * Returns what the author learns.
   */
  Facts announcing(Session author, Announcement announcement, Runnable change) {
    try {
      change.run();
    } catch (RuntimeException e) {
      // An error carries no facts, so the author hears by notice, unless it was a plain refusal.
      boolean refused =
          e instanceof FsException error && error.is(Errno.ENOENT, Errno.EEXIST, Errno.ENOTEMPTY);
      sendAndWait(announcement, refused ? author : null);
      throw e;
    }
    return sendAndWait(announcement, author);
  }

  private Facts sendAndWait(Announcement announcement, @Nullable Session author) {
    try {
      return announcement.send(author);
    } finally {
      sessions.await(announcement.pending());
    }
  }

  /** Runs a change that leaves a file's content alone, so that copies of it stay good. */
  void keepingContent(@Nullable Item item, boolean setsMtime, Runnable change) {
    if (item == null || !item.isFile()) {
      change.run();
      return;
    }
    Stat before = item.fd().stat();
    Version version = versions.of(item.id(), before);
    boolean settled = versions.millisUntilSettled(item.id(), before) == 0;
    change.run();
    Stat after;
    try {
      after = item.fd().stat();
    } catch (FsException e) {
      // On a network filesystem a file is out of reach once its last name is gone.
      return;
    }
    if (after.size() == before.size() && (setsMtime || after.mtime() == before.mtime())) {
      history.link(item.id(), version.stamp(), Versions.stamp(item.id(), after));
      if (settled) {
        versions.carried(item.id(), version, after);
      }
    }
  }

  private <T extends Held> T own(T part) {
    parts.push(part);
    return part;
  }

  @Override
  public void close() {
    parts.forEach(Held::close);
  }
}
