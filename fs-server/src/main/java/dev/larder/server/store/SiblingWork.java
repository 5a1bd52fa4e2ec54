package dev.larder.server.store;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Disk;
import dev.larder.server.Intent;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes up what the servers of other machines with this home have left: the receipts of a mount
 * that comes over, and, once such a server has stopped, its conflicts and its interrupted changes.
 */
public final class SiblingWork {
  private static final Logger LOG = LoggerFactory.getLogger(SiblingWork.class);

  private final StateDir state;
  private final Export export;
  private final IntentLog intents;
  private final Receipts receipts;
  private final Conflicts conflicts;
  private final InodeLocks inodeLocks;

  public SiblingWork(
      StateDir state,
      Export export,
      IntentLog intents,
      Receipts receipts,
      Conflicts conflicts,
      InodeLocks inodeLocks) {
    this.state = state;
    this.export = export;
    this.intents = intents;
    this.receipts = receipts;
    this.conflicts = conflicts;
    this.inodeLocks = inodeLocks;
  }

  /**
   * Call it before these sessions, a new one and its predecessor, are served. Throws ENOTCONN while
   * the sibling still works on one of their changes.
   *
   * @param isShared whether a volume is the same one on the sibling's machine
   */
  public synchronized void takeUp(Path sibling, Set<Long> sessions, Predicate<Item> isShared) {
    Map<Long, Intent> unfinished = intentsIn(sibling);
    List<String> kept = Disk.list(sibling.resolve("conflicts"));
    if (!unfinished.isEmpty()
        || !kept.isEmpty()
        || !Disk.list(sibling.resolve("spills")).isEmpty()) {
      try (Held stopped = Siblings.lockIfStopped(sibling)) {
        if (stopped != null) {
          intentsIn(sibling).forEach((id, intent) -> complete(sibling, id, intent, isShared));
          takeAll(sibling, "conflicts");
          conflicts.recount();
          sweepSpills(sibling);
        } else if (unfinished.values().stream()
            .anyMatch(intent -> sessions.contains(intent.op().session()))) {
          throw new FsException(
              Errno.ENOTCONN,
              "a change of this mount's is still under way on another machine with this home");
        }
      }
    }
    sessions.forEach(session -> receipts.merge(session, sibling));
  }

  private static Map<Long, Intent> intentsIn(Path sibling) {
    Map<Long, Intent> found = new HashMap<>();
    Path journal = sibling.resolve("journal");
    List<String> names = Disk.list(journal);
    for (long id : Disk.listIds(journal, "")) {
      // A record with a marker waits for a file that its own server could not find.
      if (names.stream().noneMatch(name -> name.startsWith(Disk.nameOf(id) + "-"))) {
        try (UndoFile file = UndoFile.open(journal.resolve(Disk.nameOf(id)))) {
          if (file != null) {
            found.put(id, file.intent());
          }
        }
      }
    }
    return found;
  }

  private void complete(Path sibling, long id, Intent intent, Predicate<Item> isShared) {
    Ref locked =
        new Ref(
            id, intent.undo().isPresent() ? intent.file().path() : intent.file().path().parent());
    try (Item item = export.find(locked)) {
      if (item != null && isShared.test(item)) {
        // The receipt says whether the change was committed.
        receipts.merge(intent.op().session(), sibling);
        try (Held held = inodeLocks.write(id)) {
          intents.adopt(id, sibling.resolve("journal").resolve(Disk.nameOf(id)));
        }
        inodeLocks.write(id).close();
      }
    } catch (FsException e) {
      LOG.warn(
          "cannot yet complete another machine's change of {}: {}",
          intent.file().path(),
          e.getMessage());
    }
  }

  /** Its uploads are of no use here, and would stay in the export for as long as it stays away. */
  private void sweepSpills(Path sibling) {
    if (!Disk.list(sibling.resolve("spills")).isEmpty()) {
      for (String records : List.of("staging", "history")) {
        Disk.list(sibling.resolve(records))
            .forEach(name -> Disk.delete(sibling.resolve(records).resolve(name)));
      }
      takeAll(sibling, "spills");
      state.spills().recount();
    }
  }

  private void takeAll(Path sibling, String subdirectory) {
    Path theirs = sibling.resolve(subdirectory);
    try {
      // A conflict's content before its note, which is what makes it show.
      for (String name : Disk.list(theirs).stream().sorted().toList()) {
        Disk.createDirectories(state.file(subdirectory));
        Siblings.move(theirs.resolve(name), state.file(subdirectory).resolve(name));
      }
    } catch (FsException e) {
      LOG.warn("cannot take over another machine's {}: {}", subdirectory, e.getMessage());
    }
  }
}
