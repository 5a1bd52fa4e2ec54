package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.HistoryReply.Effect;
import dev.larder.protocol.wire.HistoryReply.PathEffect;
import dev.larder.server.archive.ArchiveStore;
import dev.larder.server.archive.EventPaths;
import dev.larder.server.archive.FileState;
import dev.larder.server.archive.PastContent;
import dev.larder.server.archive.PastFile;
import dev.larder.server.archive.PastReader;
import dev.larder.server.archive.RestorePlan.Action;
import dev.larder.server.archive.RestorePlan.Step;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.lease.Announcer;
import dev.larder.server.lease.Delegations;
import dev.larder.server.session.Session;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.Versions;
import dev.larder.server.support.Closer;
import dev.larder.server.support.Spills;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/**
 * Carries out one restore's steps. Each is an ordinary change, whole or not made, and goes into
 * history as such. So a restore can be undone, and one that was cut short can be repeated.
 */
public final class TreeRestorer implements Held {
  /** What every restore works with. */
  public record Parts(
      Export export,
      ArchiveStore store,
      Spills spills,
      NameWriter writer,
      Versions versions,
      InodeLocks inodeLocks,
      Delegations delegations,
      Announcer announcer) {}

  /** Bounds the open files, and the size of a notice. */
  private static final int STEPS_PER_NOTICE = 128;

  private static final int OWNER_ALL = 0700;
  private static final long COARSEST_TIME = Duration.ofSeconds(2).toNanos();

  final List<PathEffect> changes = new ArrayList<>();
  final List<PathEffect> failures = new ArrayList<>();

  private final Parts parts;
  private final Export export;
  private final NameWriter writer;
  private final Session session;
  private final boolean isCopy;

  /** By id, how many steps have yet to copy from a file in the export. */
  private final Map<Long, Integer> needed = new HashMap<>();

  /** Those of them that have lost their names meanwhile. */
  private final Map<Long, Fd> displaced = new HashMap<>();

  /** Where a file that had several names has got its first. */
  private final Map<PastFile, Ref> written = new HashMap<>();

  /** Those from which the steps under way have moved files. */
  private final Map<Long, Item> leftDirectories = new HashMap<>();

  /** The paths that keep what they had, since their step has failed. */
  private final Set<RemotePath> unchanged = new HashSet<>();

  /** The ids of the files that such steps were to copy from. */
  private final Set<Long> uncopied = new HashSet<>();

  TreeRestorer(Parts parts, Session session, boolean isCopy) {
    this.parts = parts;
    this.export = parts.export;
    this.writer = parts.writer;
    this.session = session;
    this.isCopy = isCopy;
  }

  void run(List<Step> steps) {
    steps.forEach(step -> countSource(step, 1));
    for (int from = 0; from < steps.size(); ) {
      RemotePath directory = directoryOf(steps.get(from));
      int to = from + 1;
      while (to < Math.min(steps.size(), from + STEPS_PER_NOTICE)
          && directoryOf(steps.get(to)).equals(directory)) {
        to++;
      }
      runIn(directory, steps.subList(from, to));
      from = to;
    }
  }

  /** For the export's root, that itself. */
  private static RemotePath directoryOf(Step step) {
    RemotePath path = EventPaths.remote(step.path());
    return path.isRoot() ? path : path.parent();
  }

  /** The file in the export that the step copies from, if any. */
  private static PastContent.@Nullable Live sourceOf(Step step) {
    PastContent content = step.wanted().content();
    return step.action() == Action.WRITE && content != null ? content.live() : null;
  }

  private void countSource(Step step, int change) {
    PastContent.Live source = sourceOf(step);
    if (source != null) {
      long id = source.state().id();
      if (needed.merge(id, change, Integer::sum) == 0) {
        needed.remove(id);
        Fd kept = displaced.remove(id);
        if (kept != null) {
          kept.close();
        }
      }
    }
  }

  private void runIn(RemotePath path, List<Step> steps) {
    boolean changesNames = steps.stream().anyMatch(TreeRestorer::changesName);
    boolean isAboveMount = !path.startsWith(session.root().path());
    try (Closer closer = new Closer()) {
      Item directory = isAboveMount ? null : export.at(path);
      if (directory != null) {
        enter(closer.add(directory), closer);
      }
      Announcement announcement = parts.announcer.begin().allowingGaps();
      parts.announcer.run(
          null,
          announcement,
          () -> {
            steps.forEach(step -> attempt(step, directory, announcement, closer));
            if (changesNames && directory != null) {
              directory.sync();
            }
            leftDirectories.values().forEach(Item::sync);
          });
    } finally {
      leftDirectories.clear();
    }
  }

  // The asking mount gives its directories back too, since it has not made these changes itself.
  private void enter(Item directory, Closer closer) {
    if (directory.isDirectory()) {
      closer.add(parts.delegations.keepFromAll(directory.id()));
    }
  }

  private void attempt(Step step, @Nullable Item directory, Announcement news, Closer closer) {
    RemotePath path = EventPaths.remote(step.path());
    try {
      Item there =
          directory == null || path.isRoot()
              ? export.at(path)
              : export.child(directory, path.last());
      if (there != null) {
        enter(closer.add(there), closer);
        news.file(there);
      }
      if (!changesName(step)) {
        setAttributes(step, there);
      } else if (directory == null || !directory.isDirectory()) {
        throw new FsException(Errno.ENOENT, "its directory is missing");
      } else if (isOfUnchangedDatabase(path)) {
        throw new FsException(Errno.EBUSY, "its database could not be restored");
      } else if (step.action() == Action.REMOVE) {
        news.name(directory, path.last());
        remove(step, directory, there);
      } else if (step.action() == Action.MOVE) {
        news.name(directory, path.last());
        move(step.wanted(), directory, path.last(), news, closer);
      } else {
        news.name(directory, path.last());
        write(step, directory, there, news, closer);
      }
      if (step.shown() != null) {
        changes.add(new PathEffect(step.shown(), path, ""));
      }
    } catch (FsException e) {
      failures.add(new PathEffect(Effect.FAILED, path, e.getMessage()));
      noteFailure(step, path);
    } finally {
      countSource(step, -1);
    }
  }

  private void noteFailure(Step step, RemotePath path) {
    Ref made = written.get(step.wanted());
    if (!changesName(step) || (made != null && made.path().equals(path))) {
      return;
    }
    unchanged.add(path);
    PastContent.Live source = sourceOf(step);
    if (source != null) {
      uncopied.add(source.state().id());
    }
  }

  /** A journal's steps follow its database's, and the two must be of one time. */
  private boolean isOfUnchangedDatabase(RemotePath path) {
    RemotePath main = path.parent().child(Sqlite.FILES.mainOf(path.last()));
    return !main.equals(path) && unchanged.contains(main);
  }

  private static boolean changesName(Step step) {
    return step.action() != Action.SET_ATTRIBUTES && step.action() != Action.UNLOCK;
  }

  private void setAttributes(Step step, @Nullable Item item) {
    FileState wanted = step.wanted().state();
    if (item == null || !Mode.is(item.stat().mode(), wanted.mode() & Mode.TYPE)) {
      throw changedMeanwhile();
    }
    FileAttributes.requireAllowed(session.grant(), wanted.mode() & Mode.TYPE);
    try (Held locked = parts.inodeLocks.write(item.id())) {
      FileState found = step.found();
      FileState now = FileState.of(item.id(), item.fd().stat());
      // Through another of its names, it may have its time already.
      if (found != null && !now.hasContentOf(found) && !now.hasContentOf(wanted)) {
        throw changedMeanwhile();
      }
      boolean unlocks = step.action() == Action.UNLOCK;
      int mode = unlocks ? now.mode() | OWNER_ALL : modeOf(wanted);
      AttrChange attrs =
          AttrChange.ofMode(mode).then(unlocks ? AttrChange.NONE : ownerAndTimeOf(wanted));
      parts.versions.keepingContent(
          item,
          true,
          () -> writer.changeAttributes(item, () -> FileAttributes.settle(item, attrs)));
      item.sync();
    }
    if (step.shown() != null) {
      requireAttributes(item, wanted);
    }
  }

  /** An ordinary user cannot give a file away, and an added key makes none setuid. */
  private static void requireAttributes(Item item, FileState wanted) {
    FileState now = FileState.of(item.id(), item.fd().stat());
    if (!now.hasAccessOf(wanted) || Math.abs(now.mtime() - wanted.mtime()) >= COARSEST_TIME) {
      throw new FsException(Errno.EPERM, "it is back, but not with its owner, mode and time");
    }
  }

  private void remove(Step step, Item directory, @Nullable Item victim) {
    if (victim != null) {
      try (Held inDirectory = parts.inodeLocks.write(directory.id());
          Held locked = parts.inodeLocks.writeFiles(victim, null)) {
        beforeTakingName(step, directory, victim);
        writer.remove(directory, victim, victim.isDirectory());
      }
    }
  }

  private void move(PastFile wanted, Item to, Name name, Announcement news, Closer closer) {
    PastContent.Live source = requireNonNull(requireNonNull(wanted.content()).live());
    RemotePath path = EventPaths.remote(source.path());
    Item from = closer.add(export.openDirectory(new Ref(0, path.parent())));
    enter(from, closer);
    news.name(from, path.last());
    try (Held inDirectories = parts.inodeLocks.write(from.id(), to.id());
        Item file = export.child(from, path.last());
        Held locked = parts.inodeLocks.writeFiles(file, null)) {
      if (file == null || !FileState.of(0, file.fd().stat()).hasContentOf(source.state())) {
        throw changedMeanwhile();
      }
      writer.renameToFreeName(file, from, to, name);
      leftDirectories.put(from.id(), from);
    }
  }

  private void write(
      Step step, Item directory, @Nullable Item old, Announcement news, Closer closer) {
    PastFile wanted = step.wanted();
    Name name = EventPaths.remote(step.path()).last();
    Item twin = twinOf(wanted);
    if (twin != null) {
      news.file(closer.add(twin));
      parts.delegations.recallForNewcomer(twin.parent());
    }
    if (twin == null && wanted.state().isFile()) {
      writeFile(step, directory, name, old);
      return;
    }
    int mode = modeOf(wanted.state()) | (wanted.state().isDirectory() ? OWNER_ALL : 0);
    if (twin == null
        && (Mode.is(mode, Mode.BLOCK_DEVICE) || Mode.is(mode, Mode.CHARACTER_DEVICE))) {
      throw new FsException(Errno.EPERM, "a restore makes no devices");
    }
    remove(step, directory, old);
    try (Held inDirectory = parts.inodeLocks.write(directory.id());
        Held locked = parts.inodeLocks.writeFiles(twin, null)) {
      if (twin != null) {
        writer.link(twin, directory, name);
        return;
      }
      writer.make(directory, name, mode, wanted.target(), 0);
      try (Item made = export.child(directory, name)) {
        if (made == null || !Mode.is(made.stat().mode(), mode & Mode.TYPE)) {
          throw changedMeanwhile();
        }
        FileAttributes.initialize(made, mode, ownerAndTimeOf(wanted.state()));
        written.put(wanted, new Ref(made.id(), made.path()));
      }
    }
  }

  /** The file of which this is to be a further name, if there is one. */
  private @Nullable Item twinOf(PastFile wanted) {
    Ref twin = wanted.state().isDirectory() ? null : written.get(wanted);
    if (twin == null && !isCopy && wanted.state().links() > 1 && wanted.hasLiveContent()) {
      PastContent.Live live = requireNonNull(requireNonNull(wanted.content()).live());
      RemotePath path = EventPaths.remote(live.path());
      boolean isAsWanted =
          live.state().hasContentOf(wanted.state()) && live.state().hasAccessOf(wanted.state());
      twin = isAsWanted ? new Ref(live.state().id(), path) : null;
    }
    Item item = twin == null ? null : export.at(twin.path());
    if (item != null && item.id() != requireNonNull(twin).id()) {
      item.close();
      return null;
    }
    return item;
  }

  private void writeFile(Step step, Item directory, Name name, @Nullable Item old) {
    PastFile wanted = step.wanted();
    FileState state = wanted.state();
    String unique = Disk.nameOf(ThreadLocalRandom.current().nextLong());
    Name temporary = Name.of(".larder-" + unique);
    try (PastReader reader =
            new PastReader(
                requireNonNull(wanted.content()), state.size(), parts.spills, this::openSource);
        NewFile file =
            NewFile.write(
                export,
                directory,
                name,
                temporary,
                target -> {
                  reader.copyTo(target);
                  copyXattrs(reader.base(), old, target);
                },
                modeOf(state),
                ownerAndTimeOf(state))) {
      file.sync();
      try (Held inDirectory = parts.inodeLocks.write(directory.id());
          Held locked = parts.inodeLocks.writeFiles(file.item(), old)) {
        if (old == null) {
          writer.add(file, directory, name);
        } else {
          beforeTakingName(step, directory, old);
          writer.replace(file, directory, old, parts.store.scratch(unique), temporary);
        }
        parts.versions.created(file.item().id(), file.item().fd().stat());
      }
      // On a filesystem without a journal, syncing the directory leaves the link count behind.
      file.sync();
      written.put(wanted, new Ref(file.item().id(), directory.path().child(name)));
      requireAttributes(file.item(), state);
    }
  }

  private Fd openSource(PastContent.Live source) {
    Fd kept = displaced.get(source.state().id());
    return kept != null ? kept.reopen(Posix.O_RDONLY) : PastReader.open(export, source);
  }

  /** They are not logged, so these are the latest that the file has had. */
  private static void copyXattrs(@Nullable Fd base, @Nullable Item old, Fd target) {
    Fd source = base != null ? base : old != null && old.isFile() ? old.fd() : null;
    if (source == null) {
      return;
    }
    for (byte[] name : Inodes.listXattrs(source)) {
      try {
        if (XattrNames.isShared(name)) {
          Inodes.getXattr(source, name).ifPresent(value -> Inodes.setXattr(target, name, value, 0));
        }
      } catch (FsException e) {
        if (!e.is(Errno.EACCES, Errno.EOPNOTSUPP)) {
          throw e;
        }
      }
    }
  }

  /** Call it under the locks. Throws unless the name still has what the plan found there. */
  private void beforeTakingName(Step step, Item directory, Item victim) {
    FileState found = step.found();
    try (Item now = export.child(directory, victim.path().last())) {
      if (found == null
          || now == null
          || now.id() != found.id()
          || victim.id() != found.id()
          || !FileState.of(now.id(), now.stat()).hasContentOf(found)) {
        throw changedMeanwhile();
      }
    }
    if (uncopied.contains(victim.id())) {
      throw new FsException(Errno.EBUSY, "it stays, since it could not be copied to its old name");
    } else if (needed.containsKey(victim.id())) {
      displaced.computeIfAbsent(victim.id(), unused -> victim.fd().reopen(Posix.O_PATH));
    }
  }

  private int modeOf(FileState state) {
    return state.isDirectory()
        ? state.mode()
        : FileAttributes.modeAfterWrite(session.grant(), state.mode());
  }

  private static AttrChange ownerAndTimeOf(FileState state) {
    // Of a directory that no event describes, not even the time is known.
    long mtime = state.ctime() == 0 ? AttrChange.KEEP_TIME : state.mtime();
    return new AttrChange(AttrChange.KEEP, state.uid(), state.gid(), AttrChange.KEEP_TIME, mtime);
  }

  private static FsException changedMeanwhile() {
    return new FsException(Errno.ESTALE, "it was changed during the restore");
  }

  @Override
  public void close() {
    displaced.values().forEach(Fd::close);
  }
}
