package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.remote.Remote;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Keeps a database with its own journal. File by file, one side's database could end up beside the
 * other's journal. So if someone else has touched any of its files, or has it open in WAL mode, all
 * of ours become a {@link DatabaseCopy}.
 */
final class Databases implements FileGroups.Keeper {
  private final Journal journal;
  private final Remote remote;
  private final BiConsumer<Logged, FsException> refuse;
  private final Predicate<Attr> isAsLeft;

  /** By suffix, each one's files as the mount knew them. Looking at them changes what it knows. */
  private final Map<Database, Map<String, Attr>> known = new HashMap<>();

  /** The conflict copies, which are never looked at, or each would be copied again. */
  private final Set<Database> copies = new HashSet<>();

  /** The contested ones that wait for room for their copy. */
  private final Set<Database> heldBack = new HashSet<>();

  Databases(
      Journal journal,
      Remote remote,
      BiConsumer<Logged, FsException> refuse,
      Predicate<Attr> isAsLeft) {
    this.isAsLeft = isAsLeft;
    this.remote = remote;
    this.refuse = refuse;
    this.journal = journal;
  }

  @Override
  public void caughtUp() {
    heldBack.removeIf(this::hasNoEntries);
    known.keySet().retainAll(heldBack);
    copies.clear();
  }

  @Override
  public boolean separate(List<Logged> batch, FileGroups.Mount mount) {
    Set<Database> seen = new HashSet<>();
    for (int i = 0; i < batch.size(); i++) {
      Database database = databaseOf(batch.get(i), mount);
      RemotePath parent = database == null ? null : batch.get(i).change.newPlace().path().parent();
      if (database != null
          && parent != null
          && seen.add(database)
          && !copies.contains(database)
          && isContested(database, before(batch.subList(0, i), parent), mount)) {
        try {
          setAside(database, parent, mount);
        } catch (FsException e) {
          holdBack(database, batch.get(i), e);
        }
        return true;
      }
    }
    return false;
  }

  private @Nullable Database databaseOf(Logged entry, FileGroups.Mount mount) {
    Place place = entry.change.newPlace();
    if (place.directory() == 0 || !Mode.is(entry.change.mode(), Mode.FILE)) {
      return null;
    }
    long directory;
    synchronized (journal.lock) {
      directory = journal.canonical(place.directory());
    }
    byte[] start = startOf(entry);
    Name stem = Database.KIND.mainOf(place.name());
    boolean movesDatabaseIn =
        entry.change.isMove()
            && (isCachedDatabase(entry.key()) || isCachedDatabase(entry.change.replaced().key()));
    if (Database.startsDatabase(start) || movesDatabaseIn) {
      return new Database(directory, place.name());
    }
    boolean isCompanion =
        !stem.equals(place.name())
            && (Database.startsAnyFile(start)
                || mount
                    .lastAt(directory, stem)
                    .filter(it -> isCachedDatabase(it.id()))
                    .isPresent());
    return isCompanion ? new Database(directory, stem) : null;
  }

  /** Where the server has a directory while it lacks these changes. */
  private static RemotePath before(List<Logged> changes, RemotePath path) {
    RemotePath earlier = path;
    for (int i = changes.size() - 1; i >= 0; i--) {
      Change change = changes.get(i).change;
      if (change.kind() == Change.Kind.RENAME) {
        earlier = earlier.afterMove(change.to().path(), change.place().path());
      }
    }
    return earlier;
  }

  private boolean isContested(Database database, RemotePath parent, FileGroups.Mount mount) {
    Map<String, List<Logged>> entries;
    synchronized (journal.lock) {
      entries = database.entriesIn(journal);
    }
    if (entries.values().stream().allMatch(List::isEmpty)) {
      return false;
    } else if (heldBack.contains(database)) {
      return true;
    }
    Map<String, Attr> before =
        known.computeIfAbsent(database, unused -> lastKnown(database, mount));
    Map<String, Attr> now = new HashMap<>();
    try {
      database
          .names()
          .forEach(
              (suffix, name) ->
                  look(database, parent.child(name)).ifPresent(it -> now.put(suffix, it)));
      if (isOpenElsewhere(database, parent, now.get(Sqlite.WAL_INDEX))) {
        return true;
      }
    } catch (FsException e) {
      if (e.is(Errno.ENOTCONN, Errno.EUSERS)) {
        throw e;
      }
      // Its directory has been moved or removed, and may hold anything.
      return true;
    }
    boolean hasCompanions =
        entries.entrySet().stream()
            .anyMatch(
                it ->
                    !it.getKey().isEmpty()
                        && (now.containsKey(it.getKey()) || !it.getValue().isEmpty()));
    boolean isGone = !now.containsKey("") && requireNonNull(entries.get("")).isEmpty();
    return hasCompanions
        && (isGone
            || now.entrySet().stream()
                .anyMatch(
                    it ->
                        !isKnown(
                            it.getValue(),
                            requireNonNull(entries.get(it.getKey())),
                            before.get(it.getKey()))));
  }

  // Its files may all be as we knew them. But even a query removes the WAL at its close, and a
  // program that has that open would go on to commit into a deleted file.
  private boolean isOpenElsewhere(Database database, RemotePath parent, @Nullable Attr index) {
    if (index == null || !remote.has(Capability.SOLE_USE)) {
      return false;
    }
    Ref file =
        new Ref(index.id(), parent.child(requireNonNull(database.names().get(Sqlite.WAL_INDEX))));
    Request.Lock test =
        new Request.Lock(
            file, Request.Lock.MOUNT, false, Sqlite.WHOLE_INDEX, Request.LockAction.TEST);
    return ServerTree.ask(remote, test).obstacle().isPresent();
  }

  private static Map<String, Attr> lastKnown(Database database, FileGroups.Mount mount) {
    Map<String, Attr> files = new HashMap<>();
    database
        .names()
        .forEach(
            (suffix, name) ->
                mount.lastAt(database.directory(), name).ifPresent(it -> files.put(suffix, it)));
    return files;
  }

  private Optional<Attr> look(Database database, RemotePath path) {
    long directory = database.directory();
    if (!Change.isLocalKey(directory)) {
      Request.Lookup lookup =
          new Request.Lookup(new Ref(directory, path.parent()), path.last(), false);
      return ServerTree.ask(remote, lookup).facts().named(directory, path.last());
    }
    return ServerTree.attrOf(remote, new Ref(0, path));
  }

  /** Whether the server's file is one that this mount's changes build on. */
  private boolean isKnown(Attr attr, List<Logged> entries, @Nullable Attr before) {
    Version version = attr.version();
    if (isAsLeft.test(attr)) {
      return true;
    } else if (entries.isEmpty()) {
      Copy copy = journal.cache.peek(attr.id());
      return copy != null
          ? version.sameContent(copy.version())
          : before != null && version.sameContent(before.version());
    }
    // Equal size and mtime mean a publish of ours whose reply was lost.
    return entries.stream()
        .anyMatch(
            it ->
                version.sameContent(it.change.file().version())
                    || version.sameContent(it.change.replaced().version())
                    || (it.size == attr.size() && it.change.attrs().mtime() == attr.mtime()));
  }

  private void setAside(Database database, RemotePath parent, FileGroups.Mount mount) {
    Map<String, Long> ids = new HashMap<>();
    requireNonNull(known.get(database)).forEach((suffix, attr) -> ids.put(suffix, attr.id()));
    Set<Long> keys = new HashSet<>(ids.values());
    synchronized (journal.lock) {
      database.entriesIn(journal).values().forEach(own -> own.forEach(it -> keys.add(it.key())));
    }
    copies.add(new DatabaseCopy(journal, database, parent).make(ids));
    known.remove(database);
    heldBack.remove(database);
    assert !Thread.holdsLock(journal.lock);
    mount.setAside(keys);
  }

  // With no room for its copy, the database waits and unrelated changes go on.
  private void holdBack(Database database, Logged first, FsException cause) {
    if (!cause.is(Errno.ENOSPC, Errno.EDQUOT)) {
      throw cause;
    }
    heldBack.add(database);
    synchronized (journal.lock) {
      refuse.accept(first, cause);
      database
          .entriesIn(journal)
          .values()
          .forEach(own -> own.forEach(it -> refuse.accept(it, cause)));
    }
  }

  private boolean hasNoEntries(Database database) {
    synchronized (journal.lock) {
      return database.entriesIn(journal).values().stream().allMatch(List::isEmpty);
    }
  }

  private boolean isCachedDatabase(long id) {
    Copy copy = journal.cache.acquire(id);
    if (copy == null) {
      return false;
    }
    try {
      return copy.size() > 0 && Database.startsDatabase(copy.read(0));
    } finally {
      journal.cache.release(copy, false);
    }
  }

  private byte @Nullable [] startOf(Logged entry) {
    try {
      return entry.size <= 0
          ? null
          : journal
              .segments
              .extentsOf(entry)
              .findFirst()
              .filter(it -> it.offset() == 0)
              .map(Request.Extent::data)
              .orElse(null);
    } catch (FsException damaged) {
      // The sender finds that out too, and reports it.
      return null;
    }
  }
}
