package dev.larder.server.batch;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Blocked;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.SharedStats;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.batch.LedgerRecord.Step;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.support.Reserve;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Applies the changes of one batch that have no result yet, a group at a time:
 *
 * <ol>
 *   <li>write the group's new files without names, and sync them;
 *   <li>make each change, and add its result to the ledger;
 *   <li>sync what has changed, and then the ledger.
 * </ol>
 *
 * <p>After a power loss the last group is applied again. No name or file occurs twice in a group,
 * so each change can tell from the export whether it has been made.
 */
final class BatchRun {
  private static final Logger LOG = LoggerFactory.getLogger(BatchRun.class);

  /** Bounds the open files. */
  private static final int GROUP_CHANGES = 128;

  /** For a change whose names someone else changes just then. */
  private static final int TRIES = 4;

  private static final int MESSAGE_CHARACTERS = 300;

  private final BatchTree tree;
  private final Ledger ledger;
  private final Effects effects;
  private final FileStates states;
  private final Creations creations;
  private final NameChanges names;
  private final FileChanges files;
  private final Recognition recognition;
  private final NameWriter writer;
  private final Blocked blocked;

  /** Whether a directory is yet to be brought back. Any later change may be one of its files. */
  private boolean isHalted;

  /** Whether the group under way has done more than remove names. */
  private boolean unrecordedMatters;

  BatchRun(
      BatchTree tree,
      Effects effects,
      FileStates states,
      Creations creations,
      NameChanges names,
      FileChanges files,
      NameWriter writer) {
    this.writer = writer;
    this.tree = tree;
    this.ledger = tree.ledger();
    this.effects = effects;
    this.states = states;
    this.creations = creations;
    this.names = names;
    this.files = files;
    recognition = new Recognition(tree, effects, states);
    blocked = new Blocked(tree::canonical);
  }

  /** {@code tasks} are the batch's last changes, for which the ledger has no step. */
  void run(Request.Batch batch, List<Task> tasks) {
    if (!ledger.unsyncedSteps().isEmpty()) {
      ledger.unsyncedSteps().forEach(effects::syncAgain);
      unrecordedMatters =
          batch.number() == ledger.number()
              && IntStream.range(0, ledger.steps().size())
                  .anyMatch(
                      i ->
                          ledger.steps().get(i).settled().isPresent()
                              && batch.changes().get(i).kind() != Change.Kind.REMOVE);
      commit();
    }
    ledger.begin(
        batch.number(),
        batch.known(),
        tasks.stream().mapToInt(task -> roomFor(task.change())).sum());
    ledger.setDigest(Marks.digestOf(batch.changes()));
    batch.changes().stream()
        .findFirst()
        .ifPresent(first -> ledger.forgetUnseenMoves(batch.known(), first.time()));
    for (int i = 0; i < ledger.steps().size(); i++) {
      Step step = ledger.steps().get(i);
      effects.announceAgain(step);
      if (step.settled().isEmpty()) {
        block(batch.changes().get(i), step.deviation().orElse(null));
      }
    }
    if (batch.changes().stream().anyMatch(change -> change.place().directory() == 0)) {
      effects.announceRoot();
    }
    for (int from = 0; from < tasks.size(); ) {
      List<Task> group =
          tasks.subList(from, endOfGroup(tasks, from)).stream().map(this::dated).toList();
      if (ledger.canRecord()) {
        List<Task> unblocked =
            group.stream().filter(task -> !isHalted && !blocked.blocks(task.change())).toList();
        creations.prepare(unblocked);
        unblocked.forEach(task -> vouchAhead(task.change()));
        effects.hold(writer.copyAhead(victimsToCopy(unblocked), effects.workers()));
        ledger.syncVouchers();
      }
      group.forEach(task -> ledger.add(stepOf(task)));
      commit();
      from += group.size();
    }
    ledger.finish();
  }

  // An older mount does not tell a time that a program has chosen from that of a save.
  private Task dated(Task task) {
    return tree.session().protocol() < Request.CAPABILITIES_PROTOCOL
        ? task
        : task.with(ledger.lateSaves.dated(task.change(), tree::directory));
  }

  // These changes move a file's stamp. After a power loss only the ledger knows it was not edited.
  private void vouchAhead(Change change) {
    try {
      switch (change.kind()) {
        case SET_ATTRS, SET_XATTR, LINK, RENAME ->
            vouchAhead(change.file(), change.place(), change.attrs().mtime(), 1);
        case REMOVE -> vouchAhead(change.file(), change.place(), AttrChange.KEEP_TIME, 2);
        case CREATE, WRITE -> {}
      }
      if (change.replaced().key() != 0) {
        vouchAhead(
            change.replaced(),
            change.kind() == Change.Kind.CREATE ? change.place() : change.to(),
            AttrChange.KEEP_TIME,
            // History links to the file before it loses its name.
            1);
      }
    } catch (FsException e) {
      LOG.debug("cannot look ahead at {}: {}", change.place().path(), e.getMessage());
    }
  }

  private void vouchAhead(Expected file, Place place, long newMtime, int leastLinks) {
    Item directory = tree.directory(place);
    if (directory == null) {
      return;
    }
    Name name = tree.actualName(file, directory, place.name());
    Item item = effects.child(directory, name);
    if (item != null && item.isFile() && item.stat().links() >= leastLinks) {
      try (Held locked = states.lockFiles(item, null);
          Held looks = SharedStats.begin()) {
        states.vouchIfExpected(item, file, newMtime);
      }
    }
  }

  /** The files that these changes take a name from, and that history must copy for that. */
  private List<Item> victimsToCopy(List<Task> group) {
    List<Item> victims = new ArrayList<>();
    for (Task task : group) {
      Change change = task.change();
      Place place = change.kind() == Change.Kind.RENAME ? change.to() : change.place();
      try {
        boolean takesName = change.kind() == Change.Kind.REMOVE || change.replaced().key() != 0;
        Item directory = takesName ? tree.directory(place) : null;
        Item victim =
            directory != null && writer.copiesFrom(directory)
                ? effects.child(directory, place.name())
                : null;
        if (victim != null && victim.isFile()) {
          victims.add(victim);
        }
      } catch (FsException e) {
        LOG.debug("cannot look ahead at {}: {}", place.path(), e.getMessage());
      }
    }
    return victims;
  }

  private void commit() {
    effects.sync();
    effects.endGroup();
    try {
      ledger.commit();
    } catch (FsException e) {
      // A full disk must not prevent a removal, and to make one again does no harm.
      if (!Reserve.isFull(e) || unrecordedMatters) {
        throw e;
      }
      LOG.debug("no room for a ledger: {}", e.getMessage());
    }
    unrecordedMatters = false;
  }

  private static int roomFor(Change change) {
    return 1024 + 8 * (change.place().path().bytes().length + change.to().path().bytes().length);
  }

  private int endOfGroup(List<Task> tasks, int from) {
    Set<Object> seen = new HashSet<>();
    for (int i = from; i < tasks.size(); i++) {
      Change change = tasks.get(i).change();
      boolean movesDirectory =
          change.kind() == Change.Kind.RENAME && Mode.is(change.mode(), Mode.DIRECTORY);
      boolean repeats = !seen.add(tree.canonical(change.file().key()));
      repeats |= change.replaced().key() != 0 && !seen.add(tree.canonical(change.replaced().key()));
      for (Place place : List.of(change.place(), change.to())) {
        repeats |=
            place.directory() != 0
                && !seen.add(new NameKey(tree.canonical(place.directory()), place.name()));
      }
      // The changes before it could not be made again in a directory that it has restricted.
      boolean comesFirst = movesDirectory || change.restrictsDirectory();
      if (i > from && (repeats || comesFirst || i - from == GROUP_CHANGES)) {
        return i;
      }
      if (movesDirectory) {
        return i + 1;
      }
    }
    return tasks.size();
  }

  private Step stepOf(Task task) {
    Change change = task.change();
    int index = ledger.steps().size();
    RemotePath path = change.place().path();
    Optional<Reply.Settled> settled = Optional.empty();
    Reply.Deviated deviation = null;
    if (isHalted || blocked.blocks(change)) {
      deviation =
          new Reply.Deviated(
              index, Reply.Deviation.BLOCKED, 0, "it follows a change that was refused", path);
    } else {
      try {
        ChangeResult outcome = apply(task);
        Failpoint.listener().afterChange(change);
        settled =
            Optional.of(new Reply.Settled(change.file().key(), outcome.id(), outcome.version()));
        unrecordedMatters |= change.kind() != Change.Kind.REMOVE;
        if (outcome.deviation() != null) {
          deviation =
              new Reply.Deviated(
                  index,
                  outcome.deviation(),
                  0,
                  outcome.reason(),
                  Objects.requireNonNullElse(outcome.path(), path));
        }
      } catch (FsException e) {
        String message =
            e.getMessage().substring(0, Math.min(MESSAGE_CHARACTERS, e.getMessage().length()));
        deviation = new Reply.Deviated(index, Reply.Deviation.REFUSED, e.errno(), message, path);
      }
    }
    if (settled.isEmpty()) {
      block(change, deviation);
    }
    if (deviation != null) {
      log(change, deviation);
    }
    mention(change.place(), deviation == null);
    mention(change.to(), deviation == null);
    return effects.endStep(settled, Optional.ofNullable(deviation));
  }

  private void block(Change change, Reply.@Nullable Deviated why) {
    blocked.add(change);
    isHalted |=
        why != null && Basis.isAskedFor(change, why) && Mode.is(change.mode(), Mode.DIRECTORY);
  }

  private void mention(Place place, boolean asMeant) {
    try {
      Item directory = tree.directory(place);
      if (directory != null) {
        effects.mention(directory, place.name());
        if (asMeant) {
          effects.expectEcho(directory, place.name());
        }
      }
    } catch (FsException e) {
      LOG.debug("cannot describe {}: {}", place.path(), e.getMessage());
    }
  }

  private ChangeResult apply(Task task) {
    // Ahead of all that could refuse it: the mount would send it again under a new number.
    ChangeResult committed = files.committed(task);
    if (committed != null) {
      return committed;
    }
    Failpoint.listener().beforeChange(task.change());
    if (task.change().kind() != Change.Kind.REMOVE && !ledger.canRecord()) {
      throw new FsException(Errno.ENOSPC, "the server's state directory is full");
    }
    if (task.change().kind() == Change.Kind.RENAME && task.change().attrs().changesTimes()) {
      // The end of a late save.
      files.setAttrs(task);
    }
    for (int tries = 1; ; tries++) {
      try {
        Task found = recognition.recognize(task);
        return switch (task.change().kind()) {
          case CREATE -> creations.create(found);
          case WRITE -> files.write(found);
          case SET_ATTRS, SET_XATTR -> files.setAttrs(found);
          case REMOVE -> names.remove(found);
          case LINK, RENAME -> names.move(found);
        };
      } catch (FsException e) {
        // ext4 says that it is full also of an attribute that is merely too large.
        boolean needsRoom = Reserve.isFull(e) && task.change().kind() != Change.Kind.SET_XATTR;
        boolean mayPass =
            needsRoom ? writer.makeRoom() : e.is(Errno.ENOENT, Errno.EEXIST, Errno.ESTALE);
        if (tries == TRIES || !mayPass) {
          throw e;
        }
        tree.forgetPaths();
      }
    }
  }

  private void log(Change change, Reply.Deviated deviation) {
    String what =
        change.kind().name().toLowerCase(Locale.ROOT).replace('_', ' ')
            + " of "
            + change.place().path()
            + " by "
            + tree.session();
    switch (deviation.kind()) {
      case CONFLICT -> LOG.warn("conflict at the {}: its file is {}", what, deviation.path());
      case YIELDED -> LOG.warn("left out the {}: {}", what, deviation.message());
      case REFUSED ->
          LOG.warn(
              Basis.isAskedFor(change, deviation)
                  ? "asked for the file of the {}: {}"
                  : "refused the {}: {}",
              what,
              deviation.message());
      case BLOCKED -> LOG.debug("held back the {}", what);
    }
  }
}
