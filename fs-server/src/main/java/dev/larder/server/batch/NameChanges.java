package dev.larder.server.batch;

import static dev.larder.server.batch.UnseenMoves.spotOf;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.SharedStats;
import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import org.jspecify.annotations.Nullable;

/**
 * Applies a batch's removals, renames and links. None of them ever loses someone else's content.
 */
final class NameChanges {
  private final BatchTree tree;
  private final Effects effects;
  private final FileStates states;
  private final Creations creations;
  private final UnseenMoves moves;
  private final SharedNames shared;
  private final NameWriter writer;

  NameChanges(
      BatchTree tree,
      Effects effects,
      FileStates states,
      Creations creations,
      UnseenMoves moves,
      NameWriter writer) {
    this.tree = tree;
    this.effects = effects;
    this.states = states;
    this.creations = creations;
    this.moves = moves;
    this.writer = writer;
    shared = new SharedNames(tree, effects, states, creations, writer);
  }

  ChangeResult remove(Task task) {
    ChangeResult outcome = removeName(task);
    removeIfRemadeInVain(task.change().place());
    return outcome;
  }

  /** A deleted directory that came back for the mount's files goes again with the last of them. */
  private void removeIfRemadeInVain(Place place) {
    Item directory = tree.directory(place);
    if (directory == null || directory.hasId(place.directory())) {
      return;
    }
    while (creations.isRemade(directory)) {
      Item parent = tree.parentOf(directory);
      tree.enter(parent);
      try (Held locked = states.lock(parent)) {
        Creations.requireStill(parent, directory.path().last(), directory);
        creations.removeOwn(parent, directory);
      } catch (FsException inUse) {
        return;
      }

      directory = parent;
    }
  }

  private ChangeResult removeName(Task task) {
    Expected file = task.change().file();
    long id = tree.idOf(file);
    Item directory = tree.enter(task.change().place());
    if (directory == null) {
      return notRemoved(id, Finding.ABSENT);
    }
    Name name = tree.actualName(file, directory, task.change().place().name());
    Item victim = effects.child(directory, name);
    effects.changedName(directory, name);
    if (victim == null || !tree.is(victim, file)) {
      return notRemoved(id, victim == null ? Finding.ABSENT : Finding.OTHER_FILE);
    }
    if (states.isShared(victim, file)) {
      tree.ledger().note(NameNote.Kind.THEIRS, 0, id, spotOf(directory, name), 0);
      return notRemoved(id, Finding.SHARED);
    }
    tree.recall(victim);
    try (Held inDirectory = states.lock(directory);
        Held locked = states.lockFiles(victim, null);
        Held looks = SharedStats.begin()) {
      Creations.requireStill(directory, name, victim);
      Finding found = states.findingOf(victim, file);
      if (found == Finding.EDITED && moves.isLinkedElsewhere(victim, directory, name)) {
        found = Finding.EDITED_AND_LINKED;
      }
      if (Judge.of(Action.REMOVE, found) != Verdict.APPLY) {
        return notRemoved(id, found);
      }
      effects.expectAbsent(directory, name);
      states.unlinking(victim, file, () -> writer.remove(directory, victim, victim.isDirectory()));
      effects.unlinked(victim);
      return ChangeResult.applied(
          id, found == Finding.UNCHANGED ? states.versionOf(victim) : Version.NONE);
    } catch (FsException e) {
      if (!e.is(Errno.ENOTEMPTY, Errno.EEXIST)) {
        throw e;
      }
      return notRemoved(id, Finding.NOT_EMPTY);
    }
  }

  private static ChangeResult notRemoved(long id, Finding found) {
    Verdict verdict = Judge.of(Action.REMOVE, found);
    return switch (verdict) {
      case ALREADY_DONE -> ChangeResult.applied(id, Version.NONE);
      case YIELD -> ChangeResult.yielded(id, found);
      default -> throw verdict.unsupported();
    };
  }

  /** Renames or links. */
  ChangeResult move(Task task) {
    ChangeResult outcome = moveName(task);
    removeIfRemadeInVain(task.change().place());
    return outcome;
  }

  private ChangeResult moveName(Task task) {
    Change change = task.change();
    Item from = tree.enter(change.place());
    Item file =
        from == null
            ? null
            : effects.child(from, tree.actualName(change.file(), from, change.place().name()));
    if (from == null || file == null || !tree.is(file, change.file())) {
      return withoutSource(task, from);
    }
    if (file.isDirectory() && !file.hasId(change.file().key()) && creations.isRemade(file)) {
      // Earlier changes have made it again, with nothing but their own files.
      askForDeleted(task);
    }
    NameNote note = states.sharedAs(file, change.file());
    if (note != null && Judge.of(Action.MOVE, Finding.SHARED) == Verdict.SEPARATE) {
      shared.separate(task, file, note, from);
      return moveName(task);
    }
    Item to = creations.enterOrMake(change.to(), task);
    tree.recall(file);
    effects.mention(from, file.path().last());
    Name wanted = change.to().name();
    moves.beforeNaming(
        UnseenMoves.isSave(change, file) ? Action.SAVE : actionOnTarget(change),
        file.id(),
        to,
        wanted);
    ChangeResult outcome =
        moveTo(task, file, from, to, tree.actualName(change.replaced(), to, wanted), true);
    for (int attempt = 1; outcome == null; attempt++) {
      outcome = moveTo(task, file, from, to, task.copies().of(wanted, attempt), false);
    }
    return outcome;
  }

  /** Returns null if the file must go beside the one that has this name. */
  private @Nullable ChangeResult moveTo(
      Task task, Item file, Item from, Item to, Name name, boolean isWanted) {
    Change change = task.change();
    Item there = effects.child(to, name);
    effects.mention(to, name);
    if (there != null && isWanted) {
      tree.recall(there);
    }
    try (Held inDirectories = states.lock(from, to);
        Held locked = states.lockFiles(file, there);
        Held looks = SharedStats.begin()) {
      Creations.requireStill(from, file.path().last(), file);
      Finding source = states.findingOf(file, change.file());
      if (Judge.of(Action.MOVE, source) != Verdict.APPLY) {
        return notMoved(file.id(), source);
      }
      Verdict verdict = Judge.of(actionOnTarget(change), findingAt(change, file, there, isWanted));
      if (verdict == Verdict.COPY) {
        return null;
      }
      Version version =
          switch (verdict) {
            case APPLY ->
                states.keepingContent(
                    file,
                    change.file(),
                    AttrChange.KEEP_TIME,
                    () -> give(task, file, from, to, name, there));
            case ALREADY_DONE -> states.knownVersion(file, change.file());
            default -> throw verdict.unsupported();
          };
      moves.moved(task, file, version, spotOf(from, file.path().last()), spotOf(to, name));
      return moved(task, file, version, to, name);
    } catch (FsException e) {
      if (e.is(Errno.EINVAL) && file.isDirectory()) {
        return notMoved(file.id(), Finding.CONTAINS_TARGET);
      }
      if (there == null
          || !e.is(Errno.ENOTEMPTY, Errno.EEXIST)
          || Judge.of(actionOnTarget(change), Finding.NOT_EMPTY) != Verdict.COPY) {
        throw e;
      }
      return null;
    }
  }

  private static Action actionOnTarget(Change change) {
    return change.kind() == Change.Kind.RENAME ? Action.RENAME_TO : Action.LINK_TO;
  }

  private Finding findingAt(Change change, Item file, @Nullable Item there, boolean isWanted) {
    if (there == null || there.id() == file.id()) {
      return there == null ? Finding.ABSENT : Finding.ITSELF;
    }
    if (!isWanted || file.isDirectory() != there.isDirectory()) {
      return Finding.OTHER_FILE;
    }
    if (states.isExpected(there, change.replaced()) && !states.isShared(there, change.replaced())) {
      return Finding.UNCHANGED;
    }
    if (Content.areSame(file, there)) {
      return Finding.EQUAL;
    }
    return tree.is(there, change.replaced()) ? Finding.EDITED : Finding.OTHER_FILE;
  }

  private static ChangeResult notMoved(long id, Finding found) {
    Verdict verdict = Judge.of(Action.MOVE, found);
    if (verdict != Verdict.YIELD) {
      throw verdict.unsupported();
    }
    return ChangeResult.yielded(id, found);
  }

  private void give(Task task, Item file, Item from, Item to, Name name, @Nullable Item there) {
    Change change = task.change();
    if (change.kind() == Change.Kind.LINK) {
      writer.link(file, to, name);
      return;
    }
    effects.expectMove(file, from, to, name);
    if (there == null) {
      writer.renameToFreeName(file, from, to, name);
    } else {
      Creations.requireStill(to, name, there);
      if (UnseenMoves.isSave(change, file)) {
        writer.changeAttributes(file, () -> states.keepTheirMode(task, file, there));
      }
      states.unlinking(
          there, change.replaced(), () -> writer.rename(file, from, to, name, there, 0));
      effects.unlinked(there);
    }
    effects.changedName(from, file.path().last());
    if (file.isDirectory()) {
      tree.forgetPaths();
    }
  }

  private ChangeResult moved(Task task, Item file, Version version, Item to, Name name) {
    effects.changedName(to, name);
    Name wanted = task.change().to().name();
    if (task.change().kind() == Change.Kind.RENAME) {
      return states.named(file.id(), version, to, name, wanted);
    }
    effects.changedInode(file, to.path().child(name));
    if (!name.equals(wanted)) {
      return states.named(file.id(), version, to, name, wanted);
    }
    states.left(file, version);
    states.placed(file.id(), to, name);
    return ChangeResult.applied(file.id(), version);
  }

  // A try that was cut short may have made this very move.
  private ChangeResult withoutSource(Task task, @Nullable Item from) {
    Change change = task.change();
    Item to = tree.enter(change.to());
    for (int attempt = 0; ; attempt++) {
      Name name = attempt == 0 ? change.to().name() : task.copies().of(change.to().name(), attempt);
      Item there = to == null ? null : effects.child(to, name);
      if (to == null || there == null) {
        break;
      }
      if (tree.is(there, change.file())) {
        Version version = knownVersion(there, change);
        if (from != null) {
          effects.changedName(from, change.place().name());
          moves.moved(task, there, version, spotOf(from, change.place().name()), spotOf(to, name));
        }
        return moved(task, there, version, to, name);
      }
    }
    Item file = tree.find(change.file(), change.place());
    if (file == null) {
      askForDeleted(task);
      return notMoved(0, Finding.ABSENT);
    }
    effects.hold(file);
    if (!file.path().isRoot()) {
      effects.mention(tree.parentOf(file), file.path().last());
    }
    Finding found = moves.wasMovedBack(file) ? Finding.EDITED_AND_MOVED_ASIDE : Finding.MOVED;
    return notMoved(file.id(), found).withVersion(knownVersion(file, change));
  }

  /** Puts the move off if the mount may be able to bring its file back. */
  private static void askForDeleted(Task task) {
    boolean isCached = !task.basis().of(task.change().file()).isEmpty();
    if (isCached && Judge.of(Action.MOVE, Finding.ABSENT_BUT_CACHED) == Verdict.BRING_BACK) {
      throw new FsException(Errno.ENODATA, Finding.ABSENT_BUT_CACHED.reason);
    }
  }

  private Version knownVersion(Item file, Change change) {
    try (Held locked = states.lockFiles(file, null)) {
      return states.knownVersion(file, change.file());
    }
  }
}
