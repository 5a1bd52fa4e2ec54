package dev.larder.server.batch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.parallel.Parallel;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.batch.LedgerRecord.Mention;
import dev.larder.server.batch.LedgerRecord.Step;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.ops.NewFile;
import dev.larder.server.store.Versions;
import dev.larder.server.support.Closer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Executor;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Collects what a batch's changes touch, for the ledger, the shared syncs and the announcement. */
final class Effects implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Effects.class);
  private static final int SYNC_HELPERS = 15;

  private final BatchTree tree;
  private final Announcement announcement;
  private final Parallel syncs;
  private final Set<NameKey> announced = new HashSet<>();

  // Of the group of changes under way.
  private final Closer opened = new Closer();
  private final Map<Long, Runnable> unsynced = new LinkedHashMap<>();
  private final Map<NameKey, Item> found = new HashMap<>();
  private final Set<Long> changedInodes = new HashSet<>();

  // Of the change under way.
  private final Set<Mention> names = new LinkedHashSet<>();
  private final Map<NameKey, Item> sighted = new HashMap<>();
  private final List<Ref> files = new ArrayList<>();
  private final List<Attr> removed = new ArrayList<>();
  private long delegated;
  private @Nullable NameKey removing;

  Effects(BatchTree tree, Announcement announcement, Executor workers) {
    this.tree = tree;
    this.announcement = announcement;
    this.syncs = new Parallel(workers, SYNC_HELPERS);
  }

  /** Keeps something open until the group of changes ends. */
  <T extends Held> T hold(T resource) {
    return opened.add(resource);
  }

  /** What has this name. It is open until the group ends, and not the caller's to close. */
  @Nullable Item child(Item directory, Name name) {
    NameKey slot = new NameKey(directory.id(), name);
    Item earlier = found.remove(slot);
    // While a local file is open, no other can get its number.
    Stat now =
        earlier == null || earlier.volume().isOnNetwork() ? null : At.stat(directory.fd(), name);
    Item child;
    if (earlier != null && now != null && now.isOfSameInode(earlier.stat())) {
      child = earlier.seenAs(directory, name, now);
    } else if ((child = tree.export().child(directory, name)) == null) {
      return null;
    } else {
      hold(child);
    }
    found.put(slot, child);
    return child;
  }

  /** As {@link BatchTree#find}, but open until the group ends. */
  @Nullable Item find(Expected file, Place place) {
    Item directory = tree.directory(place);

    Item there =
        directory != null && tree.isOurs(directory) ? child(directory, place.name()) : null;
    if (there != null && !there.isDirectory() && tree.is(there, file)) {
      return there;
    }
    Item item = tree.find(file, place);
    return item == null ? null : hold(item);
  }

  /** Notes how the change under way leaves a file, which spares later looks at its name. */
  void left(Item file) {
    sighted.put(new NameKey(file.parent(), file.path().last()), file);
  }

  void expectEchoes(NewFile file) {
    file.expectEchoes(announcement);
  }

  /** Whether the group has made this file, or changed its attributes. */
  boolean hasChanged(Item item) {
    return changedInodes.contains(item.id());
  }

  /** A name that is only to be described. */
  void mention(Item directory, Name name) {
    if (!names.contains(mentionOf(directory, name, true))) {
      names.add(mentionOf(directory, name, false));
    }
    announce(directory, name);
  }

  /** Has a file's name described, wherever the file is now. */
  void mentionIfFound(Ref file) {
    try (Item item = tree.search(file.id(), file.path())) {
      if (item != null && !item.path().isRoot()) {
        mention(tree.parentOf(item), item.path().last());
      }
    } catch (FsException e) {
      LOG.debug("cannot describe {}: {}", file.path(), e.getMessage());
    }
  }

  /** Call it for a name that was mentioned, and that the mount knows the state of. */
  void expectEcho(Item directory, Name name) {
    NameKey slot = new NameKey(directory.id(), name);
    Item file = sighted.get(slot);
    if (file != null) {
      announcement.expectEcho(directory, file);
    } else if (!slot.equals(removing)) {
      announcement.expectEcho(directory, name);
    }
  }

  /** Call it just before the name is removed. */
  void expectAbsent(Item directory, Name name) {
    announce(directory, name);
    announcement.expectAbsent(directory, name);
    removing = new NameKey(directory.id(), name);
  }

  /** Call it just before the file is renamed. */
  void expectMove(Item file, Item from, Item to, Name name) {
    expectAbsent(from, file.path().last());
    announce(to, name);
    announcement.expectArrival(to, name, file);
  }

  /** A name that this try of the change, or one that was cut short, has made or removed. */
  void changedName(Item directory, Name name) {
    names.remove(mentionOf(directory, name, false));
    names.add(mentionOf(directory, name, true));
    announce(directory, name);
    announcement.forgetSighting(directory, name);
    unsynced.put(directory.id(), directory::sync);
  }

  /** A file whose inode has changed. It is open until the group ends. */
  void changedInode(Item file, RemotePath path) {
    changedInode(file, path, file::sync);
  }

  /** For a file that has a cheaper way to be synced. */
  void changedInode(Item file, RemotePath path, Runnable sync) {
    files.add(new Ref(file.id(), path));
    changedInodes.add(file.id());
    unsynced.put(file.id(), sync);
  }

  /** A file that has just lost a name. */
  void unlinked(Item file) {
    if (!file.isDirectory() && file.stat().links() > 1) {
      announcement.file(tree.keepOpen(file));
      return;
    }
    Attr last =
        FileAttributes.of(file, file.stat(), Version.NONE, false)
            .withIdentity(file.id(), 0, Posix.now());
    // As a reader of the inode would see it: with the content that it had.
    long stamp = Versions.stamp(file.id(), file.stat());
    last = last.withVersion(new Version(stamp, stamp), false);
    removed.add(last);
    announcement.removed(last);
    tree.removed(file);
  }

  void delegated(Item directory) {
    delegated = directory.id();
    announcement.wholeDirectory(directory);
  }

  void announceRoot() {
    announcement.file(tree.keepOpen(hold(tree.export().root())));
  }

  /** Ends the change under way. */
  Step endStep(Optional<Reply.Settled> settled, Optional<Reply.Deviated> deviation) {
    Step step =
        new Step(
            settled,
            deviation,
            List.copyOf(names),
            List.copyOf(files),
            List.copyOf(removed),
            delegated);
    names.clear();
    sighted.clear();
    files.clear();
    removed.clear();
    delegated = 0;
    removing = null;
    return step;
  }

  /** Has what an earlier try of the batch did announced again. */
  void announceAgain(Step step) {
    for (Mention name : step.names()) {
      Item directory = ifReachable(() -> tree.directory(name.directory()));
      if (directory != null) {
        announce(directory, name.name());
        Item made =
            step.delegated() == 0
                ? null
                : ifReachable(
                    () ->
                        tree.directory(
                            new Ref(step.delegated(), directory.path().child(name.name()))));
        if (made != null) {
          announcement.wholeDirectory(made);
        }
      }
    }
    step.removed().forEach(announcement::removed);
  }

  /** Has what an earlier try did, but could not sync, synced with this group. */
  void syncAgain(Step step) {
    List<Ref> all = new ArrayList<>(step.unsynced());
    step.names().stream().filter(Mention::changed).forEach(name -> all.add(name.directory()));
    for (Ref ref : all) {
      try {
        Item item = unsynced.containsKey(ref.id()) ? null : tree.search(ref.id(), ref.path());
        if (item != null) {
          unsynced.put(item.id(), hold(item)::sync);
        }
      } catch (FsException e) {
        if (!e.is(Errno.EACCES)) {
          throw e;
        }
        tree.export().syncOutOfReach(ref.path());
      }
    }
  }

  // A later change may have taken the right to search a directory above it.
  private static @Nullable Item ifReachable(Supplier<@Nullable Item> find) {
    try {
      return find.get();
    } catch (FsException e) {
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
      return null;
    }
  }

  /** Makes the changes so far durable. */
  void sync() {
    inParallel(List.copyOf(unsynced.values()), Runnable::run);
    unsynced.clear();
  }

  /** Syncs that overlap share the filesystem's commits and the drive's flushes. */
  <T> void inParallel(List<T> all, Consumer<T> sync) {
    syncs.forEach(all, sync);
  }

  Parallel workers() {
    return syncs;
  }

  void endGroup() {
    unsynced.clear();
    found.clear();
    changedInodes.clear();
    opened.close();
  }

  private void announce(Item directory, Name name) {
    if (announced.add(new NameKey(directory.id(), name))) {
      announcement.name(directory, name);
    }
  }

  private static Mention mentionOf(Item directory, Name name, boolean changed) {
    return new Mention(new Ref(directory.id(), directory.path()), name, changed);
  }

  @Override
  public void close() {
    endGroup();
  }
}
