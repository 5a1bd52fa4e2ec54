package dev.larder.server.batch;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.SharedStats;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.ops.NewFile;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Makes a batch's new files, directories and symlinks, and the directories that they miss. */
final class Creations {
  /** What has a name that a new file is to get, and its version where the verdict needs that. */
  private record Occupant(Finding finding, Version version) {}

  private static final Logger LOG = LoggerFactory.getLogger(Creations.class);
  private static final int OWNER_ALL = 0700;

  private final BatchTree tree;
  private final Effects effects;
  private final FileStates states;
  private final UnseenMoves moves;
  private final NameWriter writer;

  /** The files of the group under way that are already on the disk, by their change's number. */
  private final Map<Request.Op, NewFile> prepared = new ConcurrentHashMap<>();

  /** By the ids of both, whether a file that was made in one directory suits another. */
  private final Map<List<Long>, Boolean> suited = new HashMap<>();

  Creations(
      BatchTree tree, Effects effects, FileStates states, UnseenMoves moves, NameWriter writer) {
    this.tree = tree;
    this.effects = effects;
    this.states = states;
    this.moves = moves;
    this.writer = writer;
  }

  /** Writes and syncs a group's new files together. One that fails is tried again in its turn. */
  void prepare(List<Task> group) {
    prepared.clear();
    suited.clear();
    // A directory that is yet to be made passes on what it inherits, so its parent stands in.
    Map<Long, Item> standIns = new HashMap<>();
    for (Task task : group) {
      Change change = task.change();
      if (change.kind() != Change.Kind.CREATE) {
        continue;
      }
      try {
        Item directory = standIns.get(change.place().directory());
        directory = directory != null ? directory : tree.directory(change.place());
        if (directory != null && Mode.is(change.mode(), Mode.DIRECTORY)) {
          standIns.put(change.file().key(), directory);
        } else if (directory != null && Mode.is(change.mode(), Mode.FILE)) {
          FileAttributes.requireAllowed(tree.session().grant(), change.mode());
          NewFile file =
              effects.hold(
                  NewFile.write(
                      tree.export(),
                      directory,
                      change.place().name(),
                      null,
                      task.content()::writeTo,
                      change.mode(),
                      change.attrs()));
          effects.expectEchoes(file);
          file.startSync();
          prepared.put(task.op(), file);
        }
      } catch (FsException e) {
        LOG.debug("cannot write {} ahead: {}", change.place().path(), e.getMessage());
      }
    }
    effects.inParallel(
        List.copyOf(prepared.entrySet()),
        each -> {
          try {
            each.getValue().sync();
          } catch (FsException e) {
            prepared.remove(each.getKey());
          }
        });
  }

  ChangeResult create(Task task) {
    Change change = task.change();
    FileAttributes.requireAllowed(tree.session().grant(), change.mode());
    ChangeResult alive = ifStillThere(change);
    if (alive != null) {
      return alive;
    }
    Item directory = enterOrMake(change.place(), task);
    boolean isFile = Mode.is(change.mode(), Mode.FILE);
    moves.beforeNaming(isFile ? Action.SAVE : Action.CREATE, 0, directory, change.place().name());
    ChangeResult outcome =
        isFile
            ? createFile(task, directory, change.place().name(), change.mode(), change.attrs())
            : createOther(task, directory);
    tree.ledger().setAlias(change.file().key(), outcome.id(), List.of());
    return outcome;
  }

  /** A create with the server's key brings a deleted file back, and only a deleted one. */
  private @Nullable ChangeResult ifStillThere(Change change) {
    if (Change.isLocalKey(change.file().key())) {
      return null;
    }
    try (Item item = tree.find(change.file(), change.place());
        Held locked = states.lockFiles(item, null)) {
      return item == null
          ? null
          : ChangeResult.applied(item.id(), states.knownVersion(item, change.file()));
    }
  }

  /** Judges what has the name, and leaves in the ledger what later changes and tries must know. */
  private Verdict judge(Task task, Finding found, Item directory, @Nullable Item there) {
    Change change = task.change();
    Ledger ledger = tree.ledger();
    long key = change.file().key();
    boolean isTheirs = !task.basis().mayBeMade() && !ledger.mayHaveMade(key);
    boolean isLock =
        isTheirs
            && EditorLocks.isOne(change.place().name())
            && !Mode.is(change.mode(), Mode.DIRECTORY);
    Verdict verdict = Judge.of(isLock ? Action.CREATE_LOCK : Action.CREATE, found);
    if (verdict == Verdict.APPLY) {
      ledger.aboutToMake(key);
    } else if (verdict == Verdict.ALREADY_DONE
        && there != null
        && isTheirs
        && (change.kind() == Change.Kind.CREATE || Change.isLocalKey(key))
        && change.replaced().key() == 0
        && !isRemade(there)) {
      int mode = (change.mode() & Mode.PERMISSIONS) != 0 ? change.mode() : there.stat().mode();
      ledger.note(
          NameNote.Kind.SHARED,
          key,
          there.id(),
          UnseenMoves.spotOf(directory, there.path().last()),
          mode);
    }
    return verdict;
  }

  /** Puts the task's content at this name, or beside it if someone else's file is there. */
  ChangeResult createFile(Task task, Item directory, Name base, int mode, AttrChange attrs) {
    Change change = task.change();
    Name first = tree.actualName(change.replaced(), directory, base);
    for (int attempt = 0; ; attempt++) {
      Name name = attempt == 0 ? first : task.copies().of(base, attempt);
      Item there = effects.child(directory, name);
      Occupant occupant = occupantOf(task, there, attempt == 0);
      Verdict verdict = judge(task, occupant.finding, directory, there);
      switch (verdict) {
        case APPLY -> {
          NewFile file = fileFor(task, directory, name, mode, attrs);
          Version version = give(task, file, directory, name, there, occupant.version);
          return finish(task, file.item(), file::sync, version, directory, name);
        }
        case ALREADY_DONE -> {
          if (tree.ledger().isInDoubt()) {
            NewFile.removeIfThere(directory, task.temporary());
          }
          Item equal = requireNonNull(there);
          return finish(task, equal, equal::sync, occupant.version, directory, name);
        }
        case COPY -> effects.mention(directory, name);
        default -> throw verdict.unsupported();
      }
    }
  }

  private Occupant occupantOf(Task task, @Nullable Item there, boolean hasWantedName) {
    if (there == null) {
      return new Occupant(Finding.ABSENT, Version.NONE);
    }
    Expected replaced = task.change().replaced();
    boolean isMeant = hasWantedName && !there.isDirectory() && tree.is(there, replaced);
    try (Held locked = states.lockFiles(there, null)) {
      // Before the check, so that an edit in between is never taken for the expected version.
      Version version = states.versionOf(there);
      if (isMeant && states.isExpected(there, replaced) && !states.isShared(there, replaced)) {
        return new Occupant(Finding.UNCHANGED, version);
      }
      Version same = states.versionIfSame(there, task.content());
      return same != null
          ? new Occupant(Finding.EQUAL, same)
          : new Occupant(isMeant ? Finding.EDITED : Finding.OTHER_FILE, version);
    }
  }

  private ChangeResult finish(
      Task task, Item file, Runnable sync, Version version, Item directory, Name name) {
    effects.changedName(directory, name);
    // On a filesystem without a journal, syncing the directory leaves the link count behind.
    effects.changedInode(file, directory.path().child(name), sync);
    Name wanted = task.change().place().name();
    return states.named(
        file.id(), task.content().isWhole() ? version : Version.NONE, directory, name, wanted);
  }

  private NewFile fileFor(Task task, Item directory, Name name, int mode, AttrChange attrs) {
    NewFile file = prepared.get(task.op());
    if (file == null || !suits(file, directory)) {
      if (file != null) {
        file.close();
      }
      prepared.remove(task.op());
      file =
          effects.hold(
              NewFile.write(
                  tree.export(),
                  directory,
                  name,
                  task.temporary(),
                  task.content()::writeTo,
                  mode,
                  attrs));
      file.sync();
      prepared.put(task.op(), file);
    }
    return file;
  }

  private boolean suits(NewFile file, Item directory) {
    if (!effects.hasChanged(directory)) {
      return file.madeIn() == directory.id() || file.suits(directory);
    }
    // No file changes twice in a group, so the answer holds for the rest of it.
    return suited.computeIfAbsent(
        List.of(file.madeIn(), directory.id()), unused -> file.suits(directory));
  }

  /** Names the file, in place of {@code old} if that still has the version that was judged. */
  private Version give(
      Task task, NewFile file, Item directory, Name name, @Nullable Item old, Version judged) {
    try (Held inDirectory = states.lock(directory);
        Held locked = states.lockFiles(file.item(), old);
        Held looks = SharedStats.begin()) {
      if (old == null) {
        writer.add(file, directory, name);
      } else {
        requireStill(directory, name, old);
        if (old.isFile() && !states.versionOf(old).sameContent(judged)) {
          throw new FsException(Errno.ESTALE, name + " has just been changed");
        }
        states.keepTheirMode(task, file.item(), old);
        states.unlinking(
            old,
            task.change().replaced(),
            () -> writer.replace(file, directory, old, tree.ledger().scratch(), task.temporary()));
        effects.unlinked(old);
      }
      effects.left(file.item().seenAs(directory, name, file.item().fd().stat()));
      return states.created(file.item());
    }
  }

  /** Call it under the directory's lock. Its error has the change tried again. */
  static void requireStill(Item directory, Name name, Item item) {
    Stat now = At.stat(directory.fd(), name);
    if (now == null || now.inode() != item.stat().inode()) {
      throw new FsException(Errno.ESTALE, name + " has just been replaced");
    }
    item.noteSeen(now);
  }

  private ChangeResult createOther(Task task, Item directory) {
    Change change = task.change();
    Name wanted = change.place().name();
    for (int attempt = 0; ; attempt++) {
      Name name = attempt == 0 ? wanted : task.copies().of(wanted, attempt);
      Item item = effects.child(directory, name);
      Verdict verdict = judge(task, findingOf(item, change), directory, item);
      switch (verdict) {
        case APPLY -> item = make(directory, name, change.mode(), change.target(), change.attrs());
        case ALREADY_DONE -> finishIfCutShort(requireNonNull(item), change);
        case COPY -> {
          effects.mention(directory, name);
          continue;
        }
        default -> throw verdict.unsupported();
      }
      effects.changedName(directory, name);
      effects.changedInode(item, item.path());
      if (item.isDirectory()) {
        Item kept = tree.remember(change.file().key(), tree.keepOpen(item));
        if (verdict == Verdict.APPLY && tree.delegateNew(directory, kept)) {
          effects.delegated(kept);
        }
      }
      return states.named(item.id(), Version.NONE, directory, name, wanted);
    }
  }

  private static Finding findingOf(@Nullable Item item, Change change) {
    if (item == null) {
      return Finding.ABSENT;
    }
    boolean isEqual =
        Mode.is(item.stat().mode(), change.mode() & Mode.TYPE)
            && (item.isDirectory() || Arrays.equals(Inodes.readLink(item.fd()), change.target()));
    return isEqual ? Finding.EQUAL : Finding.OTHER_FILE;
  }

  private void finishIfCutShort(Item item, Change change) {
    if (mayBeUnfinished(item) && tree.ledger().mayHaveMade(change.file().key())) {
      tree.recall(item);
      FileAttributes.initialize(item, change.mode(), change.attrs());
    }
  }

  // An earlier server may have died between making it and setting its mode and owner.
  private boolean mayBeUnfinished(Item item) {
    if (!tree.ledger().isInDoubt() || item.stat().uid() != Posix.getuid()) {
      return false;
    }
    return !item.isDirectory()
        || ((item.stat().mode() & 0400) != 0 && At.entries(item.fd(), 0, 1).isEmpty());
  }

  Item make(Item directory, Name name, int mode, byte[] target, AttrChange attrs) {
    try (Held locked = states.lock(directory)) {
      writer.make(directory, name, mode, target, 0);
      effects.changedName(directory, name);
      Item item = effects.child(directory, name);
      if (item == null || !Mode.is(item.stat().mode(), mode & Mode.TYPE)) {
        throw new FsException(Errno.ESTALE, name + " has just been replaced");
      }
      try {
        FileAttributes.initialize(item, mode, attrs);
      } catch (FsException e) {
        At.remove(directory.fd(), name, item.isDirectory());
        throw e;
      }
      return item;
    }
  }

  /** The place's directory, entered. If someone has removed it, it is made again along its path. */
  Item enterOrMake(Place place, Task task) {
    Item found = tree.enter(place);
    Finding finding =
        found == null
            ? Finding.ABSENT
            : found.path().equals(place.path().parent()) ? Finding.UNCHANGED : Finding.MOVED;
    Verdict verdict = Judge.of(Action.ADD_NAME, finding);
    return switch (verdict) {
      case APPLY -> requireNonNull(found);
      case BRING_BACK -> makeAgain(place, task);
      default -> throw verdict.unsupported();
    };
  }

  private Item makeAgain(Place place, Task task) {
    Item directory = tree.keepOpen(effects.hold(tree.export().root()));
    RemotePath parent = place.path().parent();
    if (!parent.startsWith(directory.path())) {
      throw new FsException(Errno.ESTALE, "the mounted directory has just been moved");
    }
    for (Name wanted : parent.afterMove(directory.path(), RemotePath.ROOT).names()) {
      directory = tree.keepOpen(subdirectory(directory, wanted, task));
    }
    LOG.warn("made {} again for a change of {}", directory.path(), tree.session());
    tree.enter(directory);
    tree.ledger().setAlias(place.directory(), directory.id(), List.of());
    states.left(directory, Version.NONE);
    return tree.remember(place.directory(), directory);
  }

  /** Removes what the journal has made and no longer needs. The caller holds the locks. */
  void removeOwn(Item directory, Item item) {
    writer.remove(directory, item, item.isDirectory());
    effects.changedName(directory, item.path().last());
    effects.unlinked(item);
  }

  /** Whether it is a deleted directory that the journal has made again. */
  boolean isRemade(Item item) {
    NameNote note = tree.ledger().notes().about(item);
    return note != null && note.kind() == NameNote.Kind.REMADE;
  }

  private Item subdirectory(Item parent, Name wanted, Task task) {
    for (int attempt = 0; ; attempt++) {
      Name name = attempt == 0 ? wanted : task.copies().of(wanted, attempt);
      Item child = effects.child(parent, name);
      if (child == null || !child.isDirectory()) {
        tree.enter(parent);
        child = effects.child(parent, name);
      }
      if (child == null) {
        // What it was like is not known, so it is no more open than its parent.
        Stat like = parent.fd().stat();
        child =
            make(
                parent,
                name,
                like.mode() | OWNER_ALL,
                new byte[0],
                AttrChange.ofOwner(like.uid(), like.gid()));
        effects.changedInode(child, child.path());
        tree.ledger()
            .note(NameNote.Kind.REMADE, 0, child.id(), UnseenMoves.spotOf(parent, name), 0);
      }
      if (child.isDirectory()) {
        return child;
      }
    }
  }
}
