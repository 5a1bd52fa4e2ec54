package dev.larder.server.batch;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.export.LastWalk;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.support.Closer;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds what the keys and places of one batch mean in the export now. Entering a directory may wait
 * for another mount, so call nothing here that enters one while holding an inode lock.
 */
final class BatchTree implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(BatchTree.class);

  private final Session session;
  private final Ledger ledger;
  private final Export export;
  private final Observer observer;
  private final Delegations delegations;
  private final LastWalk lastWalk;

  /** Directories stay open until the batch has been announced. */
  private final Closer opened = new Closer();

  private final Map<Long, Item> directories = new HashMap<>();
  private final Set<Long> entered = new HashSet<>();
  private final Set<Long> searchedInVain = new HashSet<>();

  BatchTree(
      Session session,
      Ledger ledger,
      Export export,
      Observer observer,
      Delegations delegations,
      LastWalk lastWalk) {
    this.session = session;
    this.ledger = ledger;
    this.export = export;
    this.observer = observer;
    this.delegations = delegations;
    this.lastWalk = lastWalk;
  }

  Session session() {
    return session;
  }

  Ledger ledger() {
    return ledger;
  }

  Export export() {
    return export;
  }

  /** One number for both keys of one file. */
  long canonical(long key) {
    LedgerRecord.Alias alias = ledger.alias(key);
    return alias == null ? key : alias.id();
  }

  /** The id of the file that a change means; 0 if that was never made. */
  long idOf(Expected file) {
    LedgerRecord.Alias alias = ledger.alias(file.key());
    if (alias == null) {
      return Change.isLocalKey(file.key()) ? 0 : file.key();
    }
    // Once the mount has heard of a conflict, the old id means the other's file again.
    LedgerRecord.Left left = ledger.left(alias.id());
    boolean meant =
        alias.meant().isEmpty()
            || file.version().stamp() == 0
            || alias.meant().stream().anyMatch(file.version()::sameContent)
            || (left != null && left.version().sameContent(file.version()));
    return meant ? alias.id() : file.key();
  }

  boolean is(Item item, Expected file) {
    return item.hasId(idOf(file));
  }

  /**
   * The place's directory, wherever it has moved, or else whichever has its path. Throws if it may
   * be on a disk that is unplugged.
   */
  @Nullable Item directory(Place place) {
    Item known = directories.get(place.directory());
    if (known != null || place.directory() == 0) {
      return known;
    }
    RemotePath path = place.path().parent();
    long id = idOf(new Expected(place.directory(), Version.NONE));
    Item found = search(id, path);
    if (found == null) {
      export.requireDisksOf(new Ref(id, path));
      found = export.at(path);
    }
    if (found != null && !found.isDirectory()) {
      found.close();
      return null;
    }
    return found == null ? null : remember(place.directory(), found);
  }

  /** A directory that the ledger has recorded, wherever it has moved. */
  @Nullable Item directory(Ref ref) {
    Item known = directories.get(ref.id());
    if (known != null && known.id() == ref.id()) {
      return known;
    }
    Item found = search(ref.id(), ref.path());
    return found == null ? null : remember(ref.id(), found);
  }

  /** Takes over a directory, which stays open until the batch ends. */
  Item remember(long key, Item directory) {
    directories.put(key, opened.add(directory));
    return directory;
  }

  /** Keeps a file open until the batch ends. */
  Item keepOpen(Item file) {
    return opened.add(file.duplicate());
  }

  /** The place's directory, once no other mount has pending changes in it. */
  @Nullable Item enter(Place place) {
    while (true) {
      Item directory = directory(place);
      if (directory == null || !enter(directory)) {
        return directory;
      }
    }
  }

  /** Returns whether another mount's changes may have come in meanwhile. */
  boolean enter(Item directory) {
    if (entered.contains(directory.id())) {
      return false;
    }
    long ended = delegations.exclusiveEnded();
    boolean anothers = delegations.isAnothers(session, directory.id());
    opened.add(observer.enterToChange(session, directory));
    entered.add(directory.id());
    if (!anothers && delegations.exclusiveEnded() == ended) {
      return false;
    }
    forgetPaths();
    return true;
  }

  /** Whether it is sure that no other mount has pending changes in the directory. */
  boolean isOurs(Item directory) {
    return entered.contains(directory.id()) || delegations.isExclusive(session, directory.id());
  }

  /** Recalls a directory that is to be moved, replaced or removed. */
  void recall(Item item) {
    if (item.isDirectory() && !entered.contains(item.id())) {
      delegations.recall(session, item.id());
    }
  }

  /** Call it when a directory may have moved. */
  void forgetPaths() {
    directories.clear();
  }

  /** Call it when a file has lost its last name. */
  void removed(Item item) {
    if (item.isDirectory()) {
      directories.values().removeIf(directory -> directory.id() == item.id());
      delegations.giveBack(session, item.id());
    }
  }

  /** Gives the mount a directory that it has just made, if it has the parent. */
  boolean delegateNew(Item parent, Item made) {
    return delegations.isExclusive(session, parent.id())
        && delegations.grantExclusive(session, made);
  }

  /**
   * The file wherever it is, once no other mount has pending changes of it. The caller closes it.
   */
  @Nullable Item find(Expected file, Place place) {
    return observer.reach(
        session,
        () -> {
          Item directory = directory(place);
          Item there = directory == null ? null : export.child(directory, place.name());
          if (there != null && is(there, file)) {
            return there;
          }
          if (there != null) {
            there.close();
          }
          return search(idOf(file), place.path());
        });
  }

  Item parentOf(Item file) {
    Item parent = directory(new Ref(file.parent(), file.path().parent()));
    if (parent == null) {
      throw new FsException(Errno.ESTALE, file.path() + " has just been moved");
    }
    return parent;
  }

  /** The name that the file has in place of this one, if it is a conflict copy; else this one. */
  Name actualName(Expected file, Item directory, Name name) {
    LedgerRecord.Left left = ledger.left(idOf(file));
    if (left != null && left.believed().equals(Optional.of(name))) {
      Name copy = left.file().path().last();
      try (Item there = export.child(directory, copy)) {
        if (there != null && is(there, file)) {
          return copy;
        }
      }
    }
    return name;
  }

  /** The file with this id, last heard of at this path. The caller closes it. */
  @Nullable Item search(long id, RemotePath path) {
    if (id == 0 || searchedInVain.contains(id)) {
      return null;
    }
    Item found = export.findByEitherId(new Ref(id, path));
    if (found == null) {
      LedgerRecord.Left left = ledger.left(id);
      found = export.search(left == null ? new Ref(id, path) : left.file(), lastWalk);
    }
    if (found == null) {
      LOG.debug("{} is nowhere in the export", path);
      searchedInVain.add(id);
    }
    return found;
  }

  @Override
  public void close() {
    opened.close();
  }
}
