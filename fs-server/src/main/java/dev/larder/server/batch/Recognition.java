package dev.larder.server.batch;

import static dev.larder.server.batch.UnseenMoves.spotOf;

import dev.larder.protocol.Digest;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.EditorLocks;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.Item;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds a change's files again after someone else has touched, restored or renamed them. It runs
 * before the change, and leaves what it finds in the ledger, where the file then counts as
 * expected.
 */
final class Recognition {
  private final BatchTree tree;
  private final Ledger ledger;
  private final Effects effects;
  private final FileStates states;

  Recognition(BatchTree tree, Effects effects, FileStates states) {
    this.tree = tree;
    this.ledger = tree.ledger();
    this.effects = effects;
    this.states = states;
  }

  /** Returns the task, with another place if its save is to follow someone else's rename. */
  Task recognize(Task task) {
    Change change = task.change();
    states.forgetRecognized();
    if (change.kind() != Change.Kind.CREATE) {
      recognize(task, actionOf(change), change.file(), change.place());
    }
    if (task.basis().of(change.replaced()).isEmpty()) {
      return task;
    }
    Task followed = followRename(task);
    Action action = change.kind() == Change.Kind.CREATE ? Action.CREATE : Action.RENAME_TO;
    recognize(followed, action, change.replaced(), followed.change().newPlace());
    return followed;
  }

  private static Action actionOf(Change change) {
    return switch (change.kind()) {
      case CREATE -> Action.CREATE;
      case WRITE -> Action.WRITE;
      case SET_ATTRS, SET_XATTR -> Action.SET_ATTRS;
      case REMOVE -> Action.REMOVE;
      case LINK, RENAME -> Action.MOVE;
    };
  }

  private void recognize(Task task, Action action, Expected file, Place place) {
    List<Digest> contents = contentsOf(task, file);
    if (contents.isEmpty() || Judge.of(action, Finding.TOUCHED) != Verdict.APPLY) {
      return;
    }
    Item there = occupant(file, place);
    if (there != null && tree.is(there, file)) {
      vouch(task, there, file, contents);
      return;
    }
    boolean isRestored =
        there != null && mayStandIn(there, task.change()) && vouch(task, there, file, contents);
    // Only a write or a change of attributes follows a file to another name.
    if (!isRestored && (action == Action.WRITE || action == Action.SET_ATTRS)) {
      try (Item moved = tree.find(file, place)) {
        if (moved != null) {
          if (action == Action.WRITE) {
            requireContent(moved, contents);
          }
          vouch(task, moved, file, contents);
        }
      }
    }
  }

  private static List<Digest> contentsOf(Task task, Expected file) {
    return task.basis().of(file).stream().map(Base::content).filter(Digest::isKnown).toList();
  }

  /**
   * Has a renamed file count as edited unless it has one of the contents. It may have taken the
   * name of an equal one, and so hold what the journal has written to that.
   */
  private void requireContent(Item moved, List<Digest> contents) {
    if (moved.isFile() && !contents.isEmpty() && ledger.left(moved.id()) != null) {
      try (Held locked = states.lockFiles(moved, null)) {
        if (states.versionIfAmong(moved, contents) == null) {
          states.left(moved, Version.NONE);
        }
      }
    }
  }

  // An empty file or a lock means something by being there, so a new one is not the old one. A file
  // with other names is also what those stand for.
  private boolean mayStandIn(Item other, Change change) {
    return other.stat().size() > 0
        && tree.export().linksOf(other.id(), other.stat()) == 1
        && !EditorLocks.isOne(other.path().last())
        && !tree.is(other, change.file());
  }

  /** Returns whether the item has just been found to have one of the contents. */
  private boolean vouch(Task task, Item item, Expected file, List<Digest> contents) {
    boolean isOutdated = task.change().isOutdated();
    if (!isOutdated && states.wasExpected(item, file)) {
      return false;
    }
    try (Held locked = states.lockFiles(item, null)) {
      boolean isExpected =
          isOutdated ? states.isExpected(item, task.change()) : states.isExpected(item, file);
      Version version = isExpected ? null : states.versionIfAmong(item, contents);
      if (version == null) {
        return false;
      }
      if (!tree.is(item, file)) {
        states.standsIn(item, file);
      }
      states.recognized(item, version, !isOutdated);
      return true;
    }
  }

  private @Nullable Item occupant(Expected file, Place place) {
    Item directory = tree.enter(place);
    return directory == null
        ? null
        : effects.child(directory, tree.actualName(file, directory, place.name()));
  }

  private Task followRename(Task task) {
    Change change = task.change();
    // With several names, the loss of one is no rename.
    if (!Mode.is(change.mode(), Mode.FILE)
        || task.basis().of(change.replaced()).stream().anyMatch(Base::hasOtherNames)
        || occupant(change.replaced(), change.newPlace()) != null) {
      return task;
    }
    // A try that was cut short may have replaced the file, which then cannot be found.
    NameNote earlier =
        ledger.notes().find(NameNote.Kind.FOLLOWED, change.replaced().key()).orElse(null);
    Item directory = earlier == null ? null : tree.directory(earlier.spot().directory());
    if (earlier != null && directory != null && earlier.file() == change.file().key()) {
      return task.naming(placeOf(directory, earlier.spot().name()));
    }
    if (!isSave(change)) {
      return task;
    }
    try (Item moved = tree.find(change.replaced(), change.newPlace())) {
      if (moved == null
          || !moved.isFile()
          || Judge.of(Action.SAVE, Finding.MOVED) != Verdict.FOLLOW) {
        return task;
      }
      requireContent(moved, contentsOf(task, change.replaced()));
      Item parent = tree.parentOf(moved);
      Name name = moved.path().last();
      ledger.note(
          NameNote.Kind.FOLLOWED,
          change.replaced().key(),
          change.file().key(),
          spotOf(parent, name),
          0);
      ledger.syncVouchers();
      return task.naming(placeOf(parent, name));
    }
  }

  private boolean isSave(Change change) {
    if (change.kind() == Change.Kind.CREATE) {
      return true;
    }
    Item source = occupant(change.file(), change.place());
    return source != null && tree.is(source, change.file()) && UnseenMoves.isSave(change, source);
  }

  private static Place placeOf(Item directory, Name name) {
    return new Place(directory.id(), directory.path().child(name));
  }
}
