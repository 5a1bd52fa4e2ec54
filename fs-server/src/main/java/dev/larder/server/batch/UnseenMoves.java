package dev.larder.server.batch;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import dev.larder.server.batch.LedgerRecord.Spot;
import dev.larder.server.batch.LedgerRecord.UnseenMove;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Follows the files that a journal has renamed or linked without knowing of someone else's edit.
 * Only a later change tells what such a move was for, and that may come in any batch:
 *
 * <ul>
 *   <li>new content at the old name makes it an editor's save, which conflicts with the edit;
 *   <li>the removal of the old name makes a link a rename.
 * </ul>
 */
final class UnseenMoves {
  private final BatchTree tree;
  private final Ledger ledger;
  private final Effects effects;
  private final FileStates states;
  private final NameWriter writer;

  UnseenMoves(BatchTree tree, Effects effects, FileStates states, NameWriter writer) {
    this.tree = tree;
    this.ledger = tree.ledger();
    this.effects = effects;
    this.states = states;
    this.writer = writer;
  }

  /**
   * Notes a rename or link. {@code known} is none if the mount does not know the file's content.
   */
  void moved(Task task, Item file, Version known, Spot from, Spot to) {
    UnseenMove earlier = ledger.unseenMove(file.id());
    List<Spot> left = new ArrayList<>();
    if (file.isFile() && known.stamp() == 0) {
      left.addAll(earlier == null ? List.of() : earlier.left());
      left.removeIf(spot -> spot.isSame(from) || spot.isSame(to));
      left.add(from);
    }
    if (earlier != null || !left.isEmpty()) {
      ledger.setUnseenMove(file.id(), left, to, task.change().time(), Optional.empty());
    }
  }

  /** Call it, with no lock held, before a change gives a name to the file {@code taker}. */
  void beforeNaming(Action action, long taker, Item directory, Name name) {
    Spot spot = spotOf(directory, name);
    UnseenMove move = ledger.unseenMoveFrom(spot);
    if (move == null || move.file() == taker) {
      return;
    }
    Verdict verdict = Judge.of(action, Finding.EDITED_AND_MOVED_ASIDE);
    switch (verdict) {
      case MOVE_THEIRS_BACK -> moveBack(move, directory, name);
      case APPLY -> {
        List<Spot> left = move.left().stream().filter(each -> !each.isSame(spot)).toList();
        ledger.setUnseenMove(move.file(), left, move.now(), move.time(), Optional.empty());
      }
      default -> throw verdict.unsupported();
    }
  }

  private void moveBack(UnseenMove move, Item to, Name name) {
    Item from = tree.directory(move.now().directory());
    if (from == null) {
      return;
    }
    tree.enter(from);
    Name aside = move.now().name();
    Item file = fileAt(move);
    Item there = effects.child(to, name);
    if (file != null && there == null) {
      try (Held inDirectories = states.lock(from, to);
          Held locked = states.lockFiles(file, null)) {
        Creations.requireStill(from, aside, file);
        writer.renameToFreeName(file, from, to, name);
      }
    } else if (file != null || there == null || there.id() != move.file()) {
      // Someone else has moved it on or taken the name. Else a try that was cut short has done it.
      return;
    }
    effects.changedName(from, aside);
    effects.changedName(to, name);
    Reply.Deviated report =
        new Reply.Deviated(
            ledger.steps().size(),
            Reply.Deviation.YIELDED,
            Errno.EEXIST,
            Finding.EDITED_AND_MOVED_ASIDE.reason,
            from.path().child(aside));
    ledger.setUnseenMove(
        move.file(), List.of(), spotOf(to, name), move.time(), Optional.of(report));
  }

  /** Whether the journal has linked the file from this name to another, which it still has. */
  boolean isLinkedElsewhere(Item file, Item directory, Name name) {
    UnseenMove move = ledger.unseenMoveFrom(spotOf(directory, name));
    return move != null && move.file() == file.id() && fileAt(move) != null;
  }

  /** Whether the file is where a save that met its edit has put it back. */
  boolean wasMovedBack(Item file) {
    UnseenMove move = ledger.unseenMove(file.id());
    return move != null
        && move.undone().isPresent()
        && move.now().directory().id() == file.parent()
        && move.now().name().equals(file.path().last());
  }

  /** The file, if it still has the name that the journal last gave it. */
  private @Nullable Item fileAt(UnseenMove move) {
    Item directory = tree.directory(move.now().directory());
    Item there = directory == null ? null : effects.child(directory, move.now().name());
    return there != null && there.id() == move.file() ? there : null;
  }

  static Spot spotOf(Item directory, Name name) {
    return new Spot(new Ref(directory.id(), directory.path()), name);
  }

  /**
   * Whether a rename or link gives its name to content that the mount has just written, as a save
   * does and a swap does not. An editor that syncs its temporary file knows it by the server's id.
   */
  static boolean isSave(Change move, Item file) {
    return file.isFile()
        && (Change.isLocalKey(move.file().key())
            || (Math.abs(move.time() - file.stat().mtime()) < Ledger.SAVE_NANOS
                && move.place().name().contains(move.to().name())));
  }
}
