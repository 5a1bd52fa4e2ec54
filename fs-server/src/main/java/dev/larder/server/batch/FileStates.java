package dev.larder.server.batch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.store.Digests;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.OwnerAccess;
import dev.larder.server.store.Versions;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Tells whether a file is as a journal expects it, and records how the journal leaves it. Callers
 * hold the file's inode lock.
 */
final class FileStates {
  private final BatchTree tree;
  private final Ledger ledger;
  private final Versions versions;
  private final InodeLocks inodeLocks;
  private final MappedWrites mappedWrites;
  private final OwnerAccess ownerAccess;

  /** The version that was recognized by its content, for the change under way. */
  private Version recognized = Version.NONE;

  FileStates(
      BatchTree tree,
      Versions versions,
      InodeLocks inodeLocks,
      MappedWrites mappedWrites,
      OwnerAccess ownerAccess) {
    this.tree = tree;
    this.ledger = tree.ledger();
    this.versions = versions;
    this.inodeLocks = inodeLocks;
    this.mappedWrites = mappedWrites;
    this.ownerAccess = ownerAccess;
  }

  Held lock(Item item) {
    return inodeLocks.write(item.id());
  }

  Held lock(Item one, Item other) {
    return inodeLocks.write(one.id(), other.id());
  }

  Held lockFiles(@Nullable Item one, @Nullable Item other) {
    return inodeLocks.writeFiles(one, other);
  }

  Held show(Attr old) {
    return inodeLocks.show(old);
  }

  Fd openForWriting(Item item) {
    return ownerAccess.open(item, Posix.O_RDWR);
  }

  Version versionOf(Item item) {
    return item.isFile() ? versions.of(item.id(), item.fd().stat()) : Version.NONE;
  }

  boolean isExpected(Item item, Expected file) {
    return isExpected(item, file, item.fd()::stat);
  }

  /** Whether it was so when it was found. That takes no lock, and proves nothing of the present. */
  boolean wasExpected(Item item, Expected file) {
    return isExpected(item, file, item::stat);
  }

  private boolean isExpected(Item item, Expected file, Supplier<Stat> look) {
    if (!tree.is(item, file) || !item.isFile()) {
      return tree.is(item, file);
    }
    Stat stat = look.get();
    LedgerRecord.Left left = ledger.left(item.id());
    return versions.isCurrent(item, stat, file.version())
        || (left != null
            && (versions.isCurrent(item, stat, left.version())
                || left.changing().filter(shape -> fits(shape, stat)).isPresent()));
  }

  /** For the file that the change means. */
  Finding findingOf(Item item, Expected file) {
    return isExpected(item, file) ? Finding.UNCHANGED : Finding.EDITED;
  }

  /** Whether someone else made it too, unknown to a change that means it by this key. */
  boolean isShared(Item item, Expected file) {
    return noteOfSharing(item, file) != null;
  }

  /** The note of that, if the file also has the content that the mount gave it; else null. */
  @Nullable NameNote sharedAs(Item item, Expected file) {
    NameNote note = noteOfSharing(item, file);
    return note != null && isExpected(item, file) ? note : null;
  }

  private @Nullable NameNote noteOfSharing(Item item, Expected file) {
    NameNote note = noteOf(item);
    return note != null && note.key() == file.key() && tree.is(item, file) ? note : null;
  }

  private @Nullable NameNote noteOf(Item item) {
    NameNote note = ledger.notes().about(item);
    return note != null && note.kind() == NameNote.Kind.SHARED ? note : null;
  }

  /** The file's version if it has one of these contents; else null. */
  @Nullable Version versionIfAmong(Item item, List<Digest> contents) {
    return Digests.versionIfAmong(versions, item, contents);
  }

  /** Has this version count as expected: for later changes too, or for that under way alone. */
  void recognized(Item item, Version version, boolean lasts) {
    recognized = version;
    if (lasts) {
      left(item, version);
    }
  }

  void forgetRecognized() {
    recognized = Version.NONE;
  }

  /** Has changes of a file go to the one that has taken its name. */
  void standsIn(Item item, Expected file) {
    boolean isByVersion = !Change.isLocalKey(file.key()) && file.version().stamp() != 0;
    ledger.setAlias(file.key(), item.id(), isByVersion ? List.of(file.version()) : List.of());
  }

  /**
   * Gives a save's new file the mode that someone else has given the old one meanwhile, unless the
   * mount has chosen another itself.
   */
  void keepTheirMode(Task task, Item file, Item old) {
    List<Base> bases =
        task.basis().of(task.change().replaced()).stream()
            .filter(base -> base.mode() != AttrChange.KEEP)
            .toList();
    int ours = file.fd().stat().mode() & Mode.PERMISSIONS;
    int theirs = old.fd().stat().mode() & 0777;
    if (file.isFile()
        && old.isFile()
        && ours != theirs
        && !bases.isEmpty()
        && bases.stream().allMatch(base -> base.mode() == ours)) {
      versions.keepingContent(
          file, false, () -> FileAttributes.apply(file, AttrChange.ofMode(theirs)));
    }
  }

  /** A write of an older version does not build on this journal's own changes. */
  boolean isExpected(Item item, Change write) {
    Expected file = write.file();
    boolean isRedirected = tree.idOf(file) != file.key();
    Stat stat = item.fd().stat();
    if (tree.is(item, file) && versions.isCurrent(item, stat, recognized)) {
      return true;
    } else if (!write.isOutdated() || isRedirected) {
      return isExpected(item, file);
    }
    return tree.is(item, file) && versions.isCurrent(item, stat, file.version());
  }

  private static boolean fits(LedgerRecord.Shape shape, Stat stat) {
    return stat.size() == shape.size()
        && (stat.mtime() == shape.mtime() || stat.mtime() == shape.newMtime());
  }

  /** The file's version if it is as expected; else none, as the mount does not know its content. */
  Version knownVersion(Item item, Expected file) {
    return isExpected(item, file) ? versionOf(item) : Version.NONE;
  }

  /** The file's version if it has this content; else null. */
  @Nullable Version versionIfSame(Item item, Content content) {
    if (!item.isFile() || item.fd().stat().size() != content.size()) {
      return null;
    }
    versions.awaitSettled(item);
    Version version = versionOf(item);
    if (!ledger.isInDoubt() || OwnerAccess.isOpen(item.fd().stat())) {
      return content.isIn(item, () -> item.open(Posix.O_RDONLY)) ? version : null;
    }
    // An earlier try may have made it, with a mode that keeps this server out.
    AtomicBoolean isSame = new AtomicBoolean();
    versions.keepingContent(
        item,
        false,
        () -> isSame.set(content.isIn(item, () -> ownerAccess.open(item, Posix.O_RDONLY))));
    Version after = versionOf(item);
    return isSame.get() && after.sameContent(version) ? after : null;
  }

  /** Runs a change of attributes, and returns what {@link #keepingContent} does. */
  Version changingAttributes(Item item, Expected file, long newMtime, Runnable change) {
    boolean setsMtime = newMtime != AttrChange.KEEP_TIME;
    return keepingContent(
        item, file, newMtime, () -> versions.keepingContent(item, setsMtime, change));
  }

  /**
   * Runs a change that leaves a file's content alone, and that tells {@link Versions} so. Returns
   * the version after it, or none if the file was not as expected.
   */
  Version keepingContent(Item item, Expected file, long newMtime, Runnable change) {
    if (!item.isFile()) {
      change.run();
      return Version.NONE;
    }
    Stat before = item.fd().stat();
    boolean expected = vouchIfExpected(item, file, newMtime);
    boolean setsMtime = newMtime != AttrChange.KEEP_TIME;
    change.run();
    Stat after = item.fd().stat();
    // A filesystem may round the time that it is given.
    boolean same = after.size() == before.size() && (setsMtime || after.mtime() == before.mtime());
    return expected && same ? versions.of(item.id(), after) : Version.NONE;
  }

  /** Returns whether a regular file is as expected, and if so records that ahead of a change. */
  boolean vouchIfExpected(Item item, Expected file, long newMtime) {
    // Before the check, so that an edit in between is never vouched for.
    Stat stat = item.fd().stat();
    if (!isExpected(item, file)) {
      return false;
    }
    long mtime = newMtime == AttrChange.KEEP_TIME ? stat.mtime() : newMtime;
    ledger.vouchFor(
        new Ref(item.id(), item.path()),
        versions.of(item.id(), stat),
        new LedgerRecord.Shape(stat.size(), stat.mtime(), mtime));
    return true;
  }

  /** Runs a change that takes one of its names from a file. */
  void unlinking(Item item, Expected file, Runnable change) {
    if (item.isFile() && item.stat().links() > 1) {
      Version version = keepingContent(item, file, AttrChange.KEEP_TIME, change);
      left(item, version);
    } else {
      change.run();
    }
  }

  /** Gives a file that has just been named its first version. */
  Version created(Item item) {
    Version version = versions.created(item.id(), item.fd().stat());
    written(item, version);
    return version;
  }

  /** The mount keeps this version without reading it. */
  void written(Item item, Version version) {
    mappedWrites.published(item, version);
  }

  /** Records the version of a file that stays where it is. */
  void left(Item item, Version version) {
    left(new Ref(item.id(), item.path()), version);
  }

  void left(Ref file, Version version) {
    LedgerRecord.Left old = ledger.left(file.id());
    boolean isCopy = old != null && old.believed().isPresent();
    ledger.setLeft(
        old != null && isCopy ? old.file() : file,
        version,
        old == null ? Optional.empty() : old.believed());
  }

  /** Records that a failed write has left an expected file as it was, but for its stamp. */
  void undone(Item item, Stat before) {
    Stat after = item.fd().stat();
    if (after.size() == before.size() && after.mtime() == before.mtime()) {
      left(item, versions.of(item.id(), after));
    }
  }

  /** Records that a file has got a name, in place of the wanted one if they differ. */
  ChangeResult named(long id, Version version, Item directory, Name name, Name wanted) {
    ledger.setLeft(
        new Ref(id, directory.path().child(name)),
        version,
        name.equals(wanted) ? Optional.empty() : Optional.of(wanted));
    placed(id, directory, name);
    return ChangeResult.named(id, version, directory, name, wanted);
  }

  /** Records that a name is the mount's own, if its directory is shared. */
  void placed(long id, Item directory, Name name) {
    NameNote earlier = ledger.notes().about(id, directory.id(), name);
    boolean isShared = earlier != null && earlier.kind() == NameNote.Kind.SHARED;
    if (!isShared && noteOf(directory) != null) {
      ledger.note(NameNote.Kind.OURS, 0, id, UnseenMoves.spotOf(directory, name), 0);
    }
  }
}
