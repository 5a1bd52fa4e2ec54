package dev.larder.server.batch;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.SharedStats;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.ops.Overwriter;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.OwnerAccess;
import dev.larder.server.store.Receipts;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Applies a batch's writes and changes of attributes, to the file wherever it is now. */
final class FileChanges {
  private static final Logger LOG = LoggerFactory.getLogger(FileChanges.class);

  /** For a file that comes back when nothing says who could read it. */
  private static final int PRIVATE = 0600;

  private final BatchTree tree;
  private final Effects effects;
  private final FileStates states;
  private final Creations creations;
  private final Receipts receipts;
  private final IntentLog intents;
  private final Overwriter overwriter;
  private final NameWriter writer;

  FileChanges(
      BatchTree tree,
      Effects effects,
      FileStates states,
      Creations creations,
      Receipts receipts,
      IntentLog intents,
      Overwriter overwriter,
      NameWriter writer) {
    this.writer = writer;
    this.tree = tree;
    this.effects = effects;
    this.states = states;
    this.creations = creations;
    this.receipts = receipts;
    this.intents = intents;
    this.overwriter = overwriter;
  }

  ChangeResult setAttrs(Task task) {
    Change change = task.change();
    Item item = find(change);
    if (item == null) {
      if (Mode.is(change.mode(), Mode.DIRECTORY)) {
        tree.export().requireDisksOf(new Ref(tree.idOf(change.file()), change.place().path()));
      }
      Verdict verdict = Judge.of(Action.SET_ATTRS, Finding.ABSENT);
      if (verdict != Verdict.YIELD) {
        throw verdict.unsupported();
      }
      return ChangeResult.yielded(0, Finding.ABSENT);
    }
    requireAllowed(item.stat().mode(), change.attrs());
    if (change.attrs().changesOwner()) {
      // Giving a device node to another user grants as much as making one.
      FileAttributes.requireAllowed(tree.session().grant(), item.stat().mode() & Mode.TYPE);
    }
    try (Held locked = states.lock(item);
        Held looks = SharedStats.begin()) {
      Verdict verdict = Judge.of(Action.SET_ATTRS, states.findingOf(item, change.file()));
      AttrChange attrs =
          switch (verdict) {
            case APPLY -> change.attrs();
            case APPLY_WITHOUT_TIMES -> withoutTimes(change.attrs());
            default -> throw verdict.unsupported();
          };
      Version version =
          states.changingAttributes(
              item,
              change.file(),
              attrs.mtime(),
              () -> writer.changeAttributes(item, () -> apply(item, change, attrs)));
      effects.changedInode(item, item.path());
      NameNote shared = states.sharedAs(item, change.file());
      if (shared != null && attrs.mode() != AttrChange.KEEP) {
        int mode = (shared.mode() & Mode.TYPE) | attrs.mode();
        tree.ledger().note(shared.kind(), shared.key(), shared.file(), shared.spot(), mode);
      }
      if (item.isFile()) {
        states.left(item, version);
        effects.left(item.seenAs(item.fd().stat()));
      }
      return ChangeResult.applied(item.id(), version);
    }
  }

  private static void apply(Item item, Change change, AttrChange attrs) {
    if (change.kind() != Change.Kind.SET_XATTR) {
      FileAttributes.apply(item, attrs);
      return;
    }
    XattrChange xattr = change.xattr();
    if (xattr.value().isPresent()) {
      Inodes.setXattr(item.fd(), xattr.name(), xattr.value().get(), 0);
    } else if (Inodes.getXattr(item.fd(), xattr.name()).isPresent()) {
      Inodes.removeXattr(item.fd(), xattr.name());
    }
  }

  ChangeResult write(Task task) {
    Change change = task.change();
    requireAllowed(Mode.FILE, change.attrs());
    intents.requireSlotFree(task.op());
    Item item = find(change);
    if (item == null || !item.isFile()) {
      Verdict verdict = Judge.of(actionOf(task), Finding.ABSENT);
      if (verdict != Verdict.BRING_BACK) {
        throw verdict.unsupported();
      }
      return bringBack(task);
    }
    if (removeIfNeedlessCopy(task, item)) {
      return atItsName(task);
    }
    if (!item.path().equals(change.place().path())) {
      Item successor = task.content().isWhole() ? successorOf(item, change) : null;
      Finding found = successor == null ? Finding.MOVED : Finding.SAVED_ANEW;
      if (Judge.of(actionOf(task), found) == Verdict.COPY) {
        return copyBeside(task, item, requireNonNull(successor));
      }
    }
    // A write in place is durable at once, so it must not get ahead of the changes before it.
    effects.sync();
    Version version = writeInPlace(task, item);
    if (version == null) {
      return copyBeside(task, item, item);
    }
    // The journal's other writes began from a newer version, and know nothing of an outdated one.
    states.left(
        item,
        change.isOutdated() && tree.idOf(change.file()) == change.file().key()
            ? Version.NONE
            : version);
    return ChangeResult.applied(item.id(), version);
  }

  /** Removes a conflict copy that the write would make equal to the file that kept the name. */
  private boolean removeIfNeedlessCopy(Task task, Item copy) {
    Change change = task.change();
    LedgerRecord.Left left = tree.ledger().left(copy.id());
    Name name = change.place().name();
    if (left == null
        || !left.believed().equals(Optional.of(name))
        || !task.content().isWhole()
        || EditorLocks.isOne(name)
        || copy.stat().links() > 1) {
      return false;
    }
    Item directory = tree.parentOf(copy);
    tree.enter(directory);
    Item theirs = effects.child(directory, name);
    if (theirs == null || theirs.id() == copy.id()) {
      return false;
    }
    try (Held inDirectory = states.lock(directory);
        Held locked = states.lockFiles(copy, theirs)) {
      if (!states.isExpected(copy, change)
          || states.versionIfSame(theirs, task.content()) == null) {
        return false;
      }
      Creations.requireStill(directory, copy.path().last(), copy);
      creations.removeOwn(directory, copy);
      return true;
    }
  }

  /**
   * The file that has this one's name, if someone else has made a backup of this by renaming it.
   */
  private @Nullable Item successorOf(Item item, Change change) {
    Name name = change.place().name();
    Name now = item.path().last();
    Item directory = tree.directory(change.place());
    boolean isBackup = !now.equals(name) && now.contains(name) && !ConflictNames.isCopy(now);
    Item there = directory != null && isBackup ? effects.child(directory, name) : null;
    return there != null && there.isFile() && there.id() != item.id() ? there : null;
  }

  private static Action actionOf(Task task) {
    return task.content().staged().isAppend() ? Action.APPEND : Action.WRITE;
  }

  /** Returns null if someone else's content must stay. */
  private @Nullable Version writeInPlace(Task task, Item item) {
    StagedPatch staged = task.content().staged();
    try (Held locked = states.lock(item)) {
      Stat now = item.fd().stat();
      if (tree.export().linksOf(item.id(), now) == 0) {
        throw new FsException(Errno.ESTALE, item.path() + " has just been deleted");
      }
      Attr before = FileAttributes.of(item, now, states.versionOf(item), false);
      boolean unchanged =
          states.isExpected(item, task.change())
              && (staged.isWhole() || before.size() == staged.patch().appendedFrom());
      boolean isShared = staged.isWhole() && states.isShared(item, task.change().file());
      Version same =
          (isShared || !unchanged) && staged.isWhole()
              ? states.versionIfSame(item, task.content())
              : null;
      Finding found =
          same != null
              ? Finding.EQUAL
              : isShared ? Finding.SHARED : unchanged ? Finding.UNCHANGED : Finding.EDITED;
      Verdict verdict = Judge.of(actionOf(task), found);
      return switch (verdict) {
        case APPLY -> overwrite(task, item, now, before, true);
        case APPEND_TO_THEIRS -> overwrite(task, item, now, before, false);
        case ALREADY_DONE -> {
          effects.changedInode(item, item.path());
          yield requireNonNull(same);
        }
        case COPY -> null;
        default -> throw verdict.unsupported();
      };
    }
  }

  /** Writes the whole patch if {@code exact}, and else only its additions, at the end. */
  private Version overwrite(Task task, Item item, Stat now, Attr before, boolean exact) {
    AttrChange wanted = exact ? task.change().attrs() : withoutTimes(task.change().attrs());
    AttrChange attrs =
        AttrChange.ofMode(FileAttributes.modeAfterWrite(tree.session().grant(), before.mode()))
            .then(wanted);
    if (exact && !OwnerAccess.isOpen(now)) {
      // Opening it takes a chmod, which moves its stamp.
      states.vouchIfExpected(item, task.change().file(), AttrChange.KEEP_TIME);
    }
    try (Held shown = states.show(before);
        Fd content = states.openForWriting(item)) {
      Overwriter.Written written =
          overwriter.overwrite(
              task.op(), item, content, before, task.content().staged(), attrs, !exact);
      if (!written.isExact()) {
        return Version.NONE;
      }
      states.written(item, written.version());
      return written.version();
    } catch (FsException e) {
      if (exact) {
        states.undone(item, now);
      }
      throw e;
    }
  }

  /** The outcome of a write that an earlier try has committed; null for any other change. */
  @Nullable ChangeResult committed(Task task) {
    Change change = task.change();
    Receipts.Receipt receipt =
        change.kind() == Change.Kind.WRITE ? receipts.find(task.op()).orElse(null) : null;
    if (receipt == null) {
      return null;
    }
    effects.mentionIfFound(new Ref(receipt.id(), change.place().path()));
    states.left(new Ref(receipt.id(), change.place().path()), versionOf(receipt));
    return ChangeResult.applied(receipt.id(), versionOf(receipt));
  }

  private static Version versionOf(Receipts.Receipt receipt) {
    return receipt.outcome() == Reply.Outcome.APPLIED
        ? new Version(receipt.stamp(), receipt.stamp())
        : Version.NONE;
  }

  /** {@code theirs} is the file that the write means, and {@code named} has the copy's name. */
  private ChangeResult copyBeside(Task task, Item theirs, Item named) {
    Change change = task.change();
    Item directory = tree.parentOf(named);
    tree.enter(directory);
    LedgerRecord.Left left = tree.ledger().left(theirs.id());
    Name base =
        left != null && left.believed().isPresent() ? left.believed().get() : named.path().last();
    Stat like = theirs.stat();
    int mode = modeOf(change, like.mode() & 0777);
    AttrChange attrs = AttrChange.ofOwner(like.uid(), like.gid()).then(change.attrs());
    ChangeResult outcome;
    try {
      outcome = creations.createFile(task, directory, base, mode, attrs);
    } catch (FsException e) {
      throw new FsException(
          e.errno(),
          "someone else has changed it too, and no conflict copy can be made: " + e.getMessage());
    }

    List<Version> meant = new ArrayList<>(List.of(change.file().version()));
    if (left != null && !change.isOutdated()) {
      meant.add(left.version());
    }
    tree.ledger().setAlias(theirs.id(), outcome.id(), List.copyOf(meant));
    long key = change.file().key();
    if (key != theirs.id()) {
      LedgerRecord.Alias earlier = tree.ledger().alias(key);
      tree.ledger().setAlias(key, outcome.id(), earlier == null ? meant : earlier.meant());
    }
    return outcome;
  }

  private ChangeResult bringBack(Task task) {
    ChangeResult outcome = atItsName(task);
    LOG.warn(
        "{} was deleted, and {} has written it again{}",
        task.change().place().path(),
        tree.session(),
        task.content().isWhole() ? "" : " with only what it appended");
    return outcome;
  }

  /** Puts the content at the write's name, for a file that is gone. */
  private ChangeResult atItsName(Task task) {
    Change change = task.change();
    long gone = tree.idOf(change.file());
    Item directory = creations.enterOrMake(change.place(), task);
    ChangeResult outcome =
        creations.createFile(
            task, directory, change.place().name(), modeOf(change, PRIVATE), change.attrs());
    LedgerRecord.Alias earlier = tree.ledger().alias(change.file().key());
    boolean wasCopy = earlier != null && earlier.id() == gone;
    tree.ledger()
        .setAlias(
            change.file().key(),
            outcome.id(),
            earlier != null && wasCopy ? earlier.meant() : List.of());
    if (gone != 0 && gone != change.file().key()) {
      tree.ledger().setAlias(gone, outcome.id(), List.of());
    }
    return outcome;
  }

  private int modeOf(Change change, int otherwise) {
    if (change.attrs().mode() != AttrChange.KEEP) {
      return change.attrs().mode();
    }
    return Mode.is(change.mode(), Mode.FILE) && (change.mode() & Mode.PERMISSIONS) != 0
        ? FileAttributes.modeAfterWrite(tree.session().grant(), change.mode())
        : otherwise;
  }

  private @Nullable Item find(Change change) {
    Item item = effects.find(change.file(), change.place());
    if (item != null && !item.path().isRoot()) {
      effects.mention(tree.parentOf(item), item.path().last());
    }
    return item;
  }

  private void requireAllowed(int type, AttrChange attrs) {
    if (attrs.mode() != AttrChange.KEEP) {
      FileAttributes.requireAllowed(
          tree.session().grant(), (type & Mode.TYPE) | (attrs.mode() & Mode.PERMISSIONS));
    }
  }

  private static AttrChange withoutTimes(AttrChange attrs) {
    return new AttrChange(
        attrs.mode(), attrs.uid(), attrs.gid(), AttrChange.KEEP_TIME, AttrChange.KEEP_TIME);
  }
}
