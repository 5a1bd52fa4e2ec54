package dev.larder.server.archive;

import static dev.larder.server.archive.ArchiveStore.attempt;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.parallel.Parallel;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.archive.Event.Kind;
import dev.larder.server.archive.Event.Saved;
import dev.larder.server.archive.Event.Times;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Records the changes that mounts make, and saves what they destroy. Each method runs its change,
 * and fails only if that does. Callers hold the inode locks of all that is concerned.
 *
 * <p>A deleted file is moved here, and an overwrite leaves its undo record here, so neither copies
 * a byte or needs a sync. A file is copied only if it is on another disk or keeps other names.
 */
public final class Archive {
  /** An overwrite that has begun. */
  public interface Overwrite {
    /** Call it before the commit. {@code undoRecord} is null if that is not in the state. */
    void written(Stat after, @Nullable Path undoRecord);

    void failed();
  }

  private static final ThreadLocal<Session> AUTHOR = new ThreadLocal<>();

  /** A commit waits for the copy of its database. */
  private static final long LARGEST_DATABASE = 256 << 20;

  private final ArchiveStore store;
  private final SavedFiles files;
  private final Export export;
  private final EarlyCopies earlyCopies;
  private final Commits commits = new Commits();

  /** By id, the name that a file has just been given. git then removes the first one. */
  private final Cache<Long, String> newLinks =
      Caffeine.newBuilder().maximumSize(1024).executor(Runnable::run).build();

  public Archive(ArchiveStore store, Export export) {
    this.store = store;
    this.files = store.files;
    this.export = export;
    earlyCopies = new EarlyCopies(store);
  }

  /** Until the result is closed, this thread's changes are this session's. */
  public Held actingAs(Session session) {
    AUTHOR.set(session);
    return AUTHOR::remove;
  }

  /** For a request that has found its disk full. Returns whether it is worth another try. */
  public boolean giveWay() {
    try (Item root = export.root()) {
      return store.giveWay(root.stat().filesystem());
    } catch (FsException e) {
      return false;
    }
  }

  public boolean wouldKeep(RemotePath path, long size) {
    return isOn(path) && size <= ArchiveStore.largestWithin(store.limit());
  }

  /**
   * Keeps, durably, content that has lost a conflict over this path. Returns false if it cannot.
   */
  public boolean keepLoser(RemotePath path, Fd content) {
    Stat stat = content.stat();
    long limit = store.limit();
    Event event =
        event(Kind.LOSER, EventPaths.of(path))
            .between(FileState.of(0, stat), FileState.UNKNOWN)
            .savedAs(Saved.FILE);
    if (!isOn(path) || !fits(stat, limit)) {
      return false;
    }
    store.append(List.of(event));
    copy(event, content, stat);
    store.trimIfOver(limit);
    return Disk.stat(files.pathOf(event)).isPresent();
  }

  /** Copies small files that are about to lose their names, for use until the result is closed. */
  public Held copyAhead(List<Item> victims, Parallel workers) {
    List<Item> wanted = new ArrayList<>();
    long room = victims.isEmpty() ? 0 : ArchiveStore.largestWithin(store.limit()) / 4;
    for (Item victim : victims) {
      if (isOn(victim.path())
          && victim.stat().size() > 0
          && newLinks.getIfPresent(victim.id()) == null
          && !Commits.mayBeCompanion(nameOf(victim))
          && SavedFiles.roomOf(victim.stat()) <= Math.min(room, CopyBudget.SMALL)) {
        room -= SavedFiles.roomOf(victim.stat());
        wanted.add(victim);
      }
    }
    return wanted.isEmpty() ? () -> {} : earlyCopies.make(wanted, workers);
  }

  /** For a file without content, whose id is not known yet. */
  public void making(Item directory, Name name, int mode, Runnable change) {
    if (isOn(directory.path())) {
      run(List.of(added(directory, name, FileState.UNKNOWN, FileState.ofType(mode))), change);
      store.lastChanges.note(directory);
    } else {
      change.run();
    }
  }

  /** For a new file with its content, which takes the name from {@code old} if that is given. */
  public void adding(Item file, Item directory, Name name, @Nullable Item old, Runnable change) {
    if (!isOn(directory.path())) {
      change.run();
      return;
    }
    Removal removal = old == null ? null : new Removal(Kind.REPLACED, directory, old);
    FileState before = removal == null ? FileState.UNKNOWN : removal.event.before();
    replace(removal, added(directory, name, before, stateOf(file)), change);
    store.lastChanges.note(directory);
  }

  private Event added(Item directory, Name name, FileState before, FileState after) {
    return event(Kind.ADDED, EventPaths.child(directory.path(), name))
        .between(before, after)
        .in(timesOf(directory));
  }

  public void linking(Item file, Item directory, Name name, Runnable change) {
    if (!isOn(directory.path())) {
      change.run();
      return;
    }
    String path = EventPaths.child(directory.path(), name);
    FileState state = stateOf(file);
    run(
        List.of(
            event(Kind.LINKED, path)
                .between(state, state)
                .in(timesOf(directory))
                .with(EventPaths.of(file.path()), Times.UNKNOWN)),
        change);
    store.lastChanges.note(directory);
    newLinks.put(file.id(), path);
  }

  /** {@code there} is what has the new name. It loses that, or gets the file's. */
  public void moving(
      Item file,
      Item from,
      Item to,
      Name name,
      @Nullable Item there,
      boolean exchanges,
      Runnable change) {
    if ((!isOn(from.path()) && !isOn(to.path())) || (there != null && there.id() == file.id())) {
      change.run();
      return;
    }
    if (file.isDirectory() || exchanges) {
      newLinks.invalidateAll();
    }
    newLinks.invalidate(file.id());
    Removal removal = there == null || exchanges ? null : new Removal(Kind.REPLACED, to, there);
    Times source = timesOf(from);
    FileState state = stateOf(file);
    Event event =
        event(exchanges ? Kind.EXCHANGED : Kind.MOVED, EventPaths.child(from.path(), nameOf(file)))
            .between(state, there != null && exchanges ? stateOf(there) : state)
            .in(source)
            .with(EventPaths.child(to.path(), name), from.id() == to.id() ? source : timesOf(to));
    replace(removal, removal == null ? event : event.savedAs(Saved.REPLACING), change);
    store.lastChanges.note(from);
    store.lastChanges.note(to);
  }

  /** {@code unlink} is left out if the file is moved here instead. */
  public void removing(Item directory, Item victim, Runnable unlink) {
    if (!isOn(directory.path())) {
      unlink.run();
      return;
    }
    Removal removal = new Removal(Kind.REMOVED, directory, victim);
    run(
        List.of(removal.event),
        () -> {
          if (removal.canTakeInode()
              && attempt(
                  () -> files.move(removal.event, directory.fd(), nameOf(victim), removal.stat))) {
            requireMoved(removal, directory);
          } else {
            removal.copyIfWanted();
            unlink.run();
          }
        });
    store.lastChanges.note(directory);
    removal.finish();
  }

  // Unlike an unlink, the move would also take what someone has just put in the file's place.
  private void requireMoved(Removal removal, Item directory) {
    Path saved = files.pathOf(removal.event);
    Stat moved = Disk.stat(saved).orElse(null);
    if (moved != null && Mode.is(moved.mode(), Mode.DIRECTORY)) {
      At.moveIn(saved, directory.fd(), nameOf(removal.victim));
      throw new FsException(Errno.EISDIR, nameOf(removal.victim) + " is a directory");
    } else if (moved != null) {
      export.keptAfterDeletion(removal.victim.id(), moved);
      removal.victim.noteSeen(moved);
    }
  }

  private void replace(@Nullable Removal removal, Event event, Runnable change) {
    if (removal == null) {
      run(List.of(event), change);
      return;
    }
    run(
        List.of(removal.event, event),
        () -> {
          Item victim = removal.victim;
          if (!removal.canTakeInode()
              || !attempt(() -> files.linkAhead(removal.event, victim.fd()))) {
            removal.copyIfWanted();
            change.run();
            return;
          }
          try {
            change.run();
          } catch (RuntimeException | Error e) {
            attempt(() -> files.settle(removal.event, removal.stat, false));
            throw e;
          }
          attempt(() -> files.settle(removal.event, removal.stat, true));
          attempt(() -> export.keptAfterDeletion(victim.id(), victim.fd().stat()));
        });
    removal.finish();
  }

  /** A name that is about to be taken from a file, and what is to be saved of that. */
  private final class Removal {
    final Item victim;
    final Stat stat;
    final Event event;
    long limit = Long.MAX_VALUE;

    Removal(Kind kind, Item directory, Item victim) {
      this.victim = victim;
      stat = victim.fd().stat();
      FileState state = FileState.of(victim.id(), stat);
      Event plain =
          event(kind, EventPaths.child(directory.path(), nameOf(victim)))
              .between(state, FileState.UNKNOWN)
              .in(timesOf(directory));
      String link = newLinks.asMap().remove(victim.id());
      if (Mode.is(stat.mode(), Mode.SYMLINK)) {
        event = plain.with(EventPaths.text(Inodes.readLink(victim.fd())), Times.UNKNOWN);
      } else if (!victim.isFile() || !isOn(victim.path())) {
        event = plain;
      } else if (link != null && stat.links() == 2 && !link.equals(plain.path())) {
        event = plain.with(link, Times.UNKNOWN).savedAs(Saved.OTHER_NAME);
      } else if (commits.ofRemoval(victim.path(), state, plain.time(), () -> startOf(victim))
          == Commits.Verdict.NOTHING) {
        event = plain.savedAs(Saved.COMMIT);
      } else {
        limit = store.limit();
        boolean isSaved =
            stat.size() > 0
                && fits(stat, limit)
                && (!needsCopy(stat) || store.mayCopy(SavedFiles.roomOf(stat), limit));
        event = isSaved ? plain.savedAs(Saved.FILE) : plain;
      }
    }

    boolean canTakeInode() {
      return event.hasFile() && !needsCopy(stat);
    }

    void copyIfWanted() {
      if (event.hasFile() && !earlyCopies.take(event, stat)) {
        attempt(
            () -> {
              try (Fd content = victim.open(Posix.O_RDONLY)) {
                copy(event, content, stat);
              }
            });
      }
    }

    void finish() {
      store.trimIfOver(limit);
    }
  }

  public boolean copiesFrom(Item directory) {
    return directory.stat().filesystem() != store.filesystem && isOn(directory.path());
  }

  private boolean needsCopy(Stat stat) {
    return stat.links() > 1 || stat.filesystem() != store.filesystem;
  }

  private void copy(Event event, Fd content, Stat stat) {
    attempt(
        () -> {
          files.adopt(event, files.copy(content, stat), stat);
          files.sync();
        });
  }

  /** Recorded afterwards, since only then is it known what the filesystem has made of a time. */
  public void changingAttributes(Item item, Runnable change) {
    if (!isOn(item.path())) {
      change.run();
      return;
    }
    FileState before = stateOf(item);
    change.run();
    store.lastChanges.forget(item.id());
    attempt(
        () -> {
          FileState after = stateOf(item);
          if (!after.equals(before)) {
            store.append(
                List.of(event(Kind.ATTRIBUTES, EventPaths.of(item.path())).between(before, after)));
          }
        });
  }

  /**
   * Call it before the first byte changes.
   *
   * @param lost the bytes that the undo record has
   * @param newStart reads the first bytes of the new content, if all the old are lost
   */
  public Overwrite overwriting(
      Item item, Fd content, Attr attr, Ranges lost, Supplier<byte[]> newStart) {
    FileState before = FileState.of(attr);
    if (!isOn(item.path())) {
      return new Recorded(null, 0);
    }
    Event event =
        event(Kind.OVERWRITTEN, EventPaths.of(item.path())).between(before, FileState.UNKNOWN);
    boolean isWhole = lost.covers(0, before.size());
    boolean isPatch = !isWhole && !lost.isEmpty();
    Commits.Verdict verdict =
        commits.ofOverwrite(item.path(), before, isPatch, event.time(), () -> startOf(content));
    if (verdict == Commits.Verdict.NOTHING
        && isWhole
        && Sqlite.FILES.startsMain(startOf(content))
        && !Sqlite.mayFollow(startOf(content), newStart.get())) {
      // It is being emptied, or another file is being copied over it.
      verdict = Commits.Verdict.WHOLE;
    }
    if (verdict == Commits.Verdict.NOTHING) {
      return new Recorded(event.savedAs(Saved.COMMIT), Long.MAX_VALUE);
    } else if (lost.isEmpty() && (verdict == Commits.Verdict.AS_USUAL || before.size() == 0)) {
      return new Recorded(event.savedAs(Saved.PREFIX), Long.MAX_VALUE);
    }
    long limit = store.limit();
    if (isWhole || verdict == Commits.Verdict.AS_USUAL) {
      return new Recorded(event.savedAs(isWhole ? Saved.WHOLE_UNDO : Saved.UNDO), limit);
    }
    Stat stat = content.stat();
    if (stat.size() <= LARGEST_DATABASE && fits(stat, limit)) {
      copy(event.savedAs(Saved.FILE), content, stat);
    }
    return new Recorded(event.savedAs(Saved.FILE), limit);
  }

  /** The event is null where history is off. */
  private final class Recorded implements Overwrite {
    private final @Nullable Event begun;
    private final long limit;

    Recorded(@Nullable Event begun, long limit) {
      this.begun = begun;
      this.limit = limit;
    }

    @Override
    public void written(Stat after, @Nullable Path undoRecord) {
      if (begun == null) {
        return;
      }
      Event event = begun.between(begun.before(), FileState.of(begun.before().id(), after));
      store.append(List.of(event));
      if (undoRecord != null && event.hasFile() && event.saved() != Saved.FILE) {
        attempt(
            () ->
                Disk.stat(undoRecord)
                    .filter(stat -> fits(stat, limit))
                    .ifPresent(stat -> files.link(event, undoRecord, stat)));
      }
      store.trimIfOver(limit);
    }

    @Override
    public void failed() {
      if (begun != null) {
        cancel(List.of(begun));
      }
    }
  }

  private void run(List<Event> events, Runnable change) {
    store.append(events);
    try {
      change.run();
    } catch (FsException e) {
      cancel(events);
      throw e;
    }
  }

  private void cancel(List<Event> events) {
    List<Event> cancellations = new ArrayList<>();
    for (Event event : events) {
      if (event.hasFile()) {
        attempt(() -> files.delete(SavedFiles.nameOf(event)));
      }
      cancellations.add(Event.of(event.time(), Kind.CANCELLED, "", ""));
    }
    store.append(cancellations);
  }

  private boolean isOn(RemotePath path) {
    return store.whereOff().isEmpty() || store.isOn(EventPaths.of(path));
  }

  private static boolean fits(Stat stat, long limit) {
    return SavedFiles.roomOf(stat) <= ArchiveStore.largestWithin(limit);
  }

  private Event event(Kind kind, String path) {
    Session session = AUTHOR.get();
    return Event.of(
        store.log.nextTime(), kind, session == null ? "the server" : session.author(), path);
  }

  private static Name nameOf(Item item) {
    return item.path().last();
  }

  private static FileState stateOf(Item item) {
    return FileState.of(item.id(), item.fd().stat());
  }

  private Times timesOf(Item directory) {
    Stat stat = directory.fd().stat();
    return new Times(
        stat.mtime(), stat.ctime(), store.lastChanges.isDisturbed(directory.id(), stat.mtime()));
  }

  private static byte[] startOf(Item file) {
    try (Fd content = file.open(Posix.O_RDONLY)) {
      return startOf(content);
    } catch (FsException e) {
      return new byte[0];
    }
  }

  private static byte[] startOf(Fd content) {
    byte[] start = new byte[Sqlite.HEADER_BYTES];
    attempt(() -> content.read(0, start, 0, start.length));
    return start;
  }
}
