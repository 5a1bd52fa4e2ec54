package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.MergeBases;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The conflicts that no one has dealt with yet. They outlast the mount. */
public final class ConflictList {
  private record Stored(int format, List<Conflict> conflicts) {}

  private record StoredInFormat1(int format, List<ConflictInFormat1> conflicts) {}

  private record ConflictInFormat1(
      long id,
      RemotePath path,
      RemotePath copy,
      long directory,
      long size,
      String host,
      long time,
      String reason) {
    Conflict upgraded() {
      return new Conflict(id, path, copy, directory, size, host, time, reason, Optional.empty());
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(ConflictList.class);
  private static final String FILE = CacheDir.JOURNAL + "/conflicts";
  private static final int FORMAT = 2;
  private static final int MOST = 10_000;
  private static final String CHANGED = "it was also changed elsewhere";

  /** The reason that marks the copy of a lock which an editor here is yet to remove. Stored. */
  private static final String EDITORS_MET = "an editor elsewhere had the file open too";

  /** This machine's name, as conflict copies have it. */
  public static final String HOST = hostName();

  public final MergeBases bases;
  private final FileCache cache;
  private final ConflictOrigins origins;

  @GuardedBy("this")
  private final List<Conflict> all = new ArrayList<>();

  @GuardedBy("this")
  private boolean unsaved;

  ConflictList(FileCache cache) {
    this.cache = cache;
    bases = new MergeBases(cache);
    origins = new ConflictOrigins(bases);
  }

  synchronized void load() {
    Path file = cache.directory().file(FILE);
    Sealed.read(Stored.class, file)
        .filter(stored -> stored.format == FORMAT)
        .ifPresent(stored -> all.addAll(stored.conflicts));
    Sealed.read(StoredInFormat1.class, file)
        .filter(stored -> stored.format == 1)
        .ifPresent(stored -> stored.conflicts.forEach(each -> all.add(each.upgraded())));
    cache.recount(file, 0);
    all.forEach(conflict -> bases.hold(conflict.id()));
  }

  public synchronized List<Conflict> list() {
    return List.copyOf(all);
  }

  /** The change's file has become this copy, of which the reply has the facts. */
  void copied(Change change, RemotePath copy, Reply.Applied reply) {
    Set<Long> ids =
        reply.files().stream()
            .filter(file -> file.key() == change.file().key())
            .map(Reply.Settled::id)
            .collect(Collectors.toSet());
    Optional<Facts.Entry> name =
        reply.facts().entries().stream()
            .filter(
                entry ->
                    !copy.isRoot() && ids.contains(entry.id()) && entry.name().equals(copy.last()))
            .findFirst();
    copied(
        change,
        copy,
        name.map(Facts.Entry::directory).orElse(0L),
        name.flatMap(entry -> reply.facts().attr(entry.id())).map(Attr::size).orElse(0L));
  }

  synchronized void copied(Change change, RemotePath copy, long directory, long size) {
    RemotePath path = change.newPlace().path();
    if (all.stream().noneMatch(known -> known.copy().equals(copy))) {
      LOG.warn("{} was changed elsewhere too; this mount's version is now {}", path, copy);
      String reason = EditorLocks.isOne(path.last()) ? EDITORS_MET : CHANGED;
      add(path, copy, directory, size, change.time(), reason, null);
    }
  }

  /** Whether it is about an editor's lock of this name, which that editor takes for its own. */
  public static boolean isLock(Conflict conflict, long directory, Name name) {
    return conflict.reason().equals(EDITORS_MET)
        && conflict.directory() == directory
        && conflict.path().last().equals(name);
  }

  /** A later editor here has made the lock anew, so its removal is not meant for an old copy. */
  public synchronized void lockMade(long directory, Name name) {
    for (int i = 0; i < all.size(); i++) {
      if (isLock(all.get(i), directory, name)) {
        all.set(i, all.get(i).withReason(CHANGED));
        unsaved = true;
      }
    }
    save();
  }

  /** The change was left out. */
  synchronized void gaveWay(Change change, String why) {
    RemotePath path = change.place().path();
    LOG.warn("a change of {} gave way to another: {}", path, why);
    String what =
        switch (change.kind()) {
          case REMOVE -> Conflict.NOT_DELETED;
          case RENAME -> "not renamed to " + change.to().path();
          case LINK -> "not linked as " + change.to().path();
          default -> "";
        };
    // A file that stays keeps every directory above it, and that is no news.
    boolean isKnown =
        all.stream().anyMatch(known -> !known.hasCopy() && known.path().startsWith(path));
    if (!what.isEmpty() && !isKnown) {
      Change move = change.kind() == Change.Kind.REMOVE ? null : change;
      add(path, RemotePath.ROOT, 0, 0, change.time(), what + ": " + why, move);
    }
  }

  /** Records a conflict that has no copy, and of which the reason says all. */
  synchronized void note(RemotePath path, long time, String reason) {
    add(path, RemotePath.ROOT, 0, 0, time, reason, null);
  }

  @GuardedBy("this")
  private void add(
      RemotePath path,
      RemotePath copy,
      long directory,
      long size,
      long time,
      String reason,
      @Nullable Change move) {
    long id = Math.max(Posix.now() / 1000, all.isEmpty() ? 0 : all.get(all.size() - 1).id() + 1);
    all.add(
        new Conflict(
            id, path, copy, directory, size, HOST, time, reason, Optional.ofNullable(move)));
    if (all.size() > MOST) {
      bases.dropConflict(all.remove(0).id());
    }
    unsaved = true;
  }

  /** Whether it tells that the rename which made way for its change has been undone. */
  static boolean undoesRename(Reply.Deviated deviation) {
    return deviation.kind() == Reply.Deviation.YIELDED && deviation.errno() == Errno.EEXIST;
  }

  /** Follows what a batch has done to the conflicts' paths, and saves what is new. */
  synchronized void follow(List<Change> batch, List<Reply.Deviated> deviations) {
    origins.follow(batch, deviations, this::idOfCopy);
    for (Reply.Deviated each : deviations.stream().filter(ConflictList::undoesRename).toList()) {
      Change save = batch.get(each.index());
      String reason = "not renamed to " + each.path() + ": " + Text.printable(each.message());
      note(save.newPlace().path(), save.time(), reason);
    }
    for (int i = 0; i < batch.size() && !all.isEmpty(); i++) {
      Change change = batch.get(i);
      int index = i;
      if (change.kind() == Change.Kind.RENAME
          && Mode.is(change.mode(), Mode.DIRECTORY)
          && deviations.stream().noneMatch(deviation -> deviation.index() == index)) {
        moved(change.place().path(), change.to().path());
      }
      switch (change.kind()) {
        case CREATE, WRITE, LINK, RENAME -> used(change.newPlace().path(), change.time());
        case REMOVE, SET_ATTRS, SET_XATTR -> {}
      }
    }
    save();
  }

  @GuardedBy("this")
  private void used(RemotePath path, long time) {
    for (int i = 0; i < all.size(); i++) {
      Conflict conflict = all.get(i);
      if (conflict.isDeletion() && time >= conflict.time() && path.startsWith(conflict.path())) {
        all.set(i, conflict.withReason(conflict.reason() + Conflict.USED_SINCE));
        unsaved = true;
      }
    }
  }

  private synchronized Optional<Long> idOfCopy(RemotePath copy) {
    return all.stream().filter(it -> it.copy().equals(copy)).map(Conflict::id).findFirst();
  }

  @GuardedBy("this")
  private void moved(RemotePath from, RemotePath to) {
    unsaved = true;
    all.replaceAll(
        it ->
            it.path().equals(from)
                ? it
                : new Conflict(
                    it.id(),
                    it.path().afterMove(from, to),
                    it.hasCopy() ? it.copy().afterMove(from, to) : it.copy(),
                    it.directory(),
                    it.size(),
                    it.host(),
                    it.time(),
                    it.reason(),
                    it.move()));
  }

  /** Returns whether there was such a conflict. */
  public synchronized boolean forget(Set<Long> ids) {
    boolean found = all.removeIf(conflict -> ids.contains(conflict.id()));
    ids.forEach(bases::dropConflict);
    unsaved |= found;
    save();
    return found;
  }

  synchronized void save() {
    try {
      unsaved = unsaved && !cache.store(FILE, Sealed.seal(new Stored(FORMAT, all)), true);
    } catch (FsException e) {
      LOG.warn("cannot save the list of conflicts: {}", e.getMessage());
    }
  }

  private static String hostName() {
    try (Fd file = Fd.open(Path.of("/proc/sys/kernel/hostname"), Posix.O_RDONLY)) {
      byte[] name = new byte[64];
      long length = Posix.C.read(file.number(), name, name.length);
      return new String(name, 0, (int) Math.max(0, length), UTF_8).strip();
    } catch (FsException e) {
      return "unknown";
    }
  }
}
