package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.server.Intent;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes up what the servers of other machines with this home have left: the receipts of a mount
 * that comes over, and, once such a server has stopped, its conflicts and its interrupted changes.
 */
public final class SiblingWork {
  private static final Logger LOG = LoggerFactory.getLogger(SiblingWork.class);

  private final StateDir state;

  /** The siblings that had unfinished changes of files here, and may have died since. */
  private final Map<Path, Predicate<Item>> busy = new ConcurrentHashMap<>();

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
    try (Held whole = export.seeFrom(MountRoot.WHOLE)) {
      takeUpAll(sibling, sessions, isShared);
    }
  }

  private void takeUpAll(Path sibling, Set<Long> sessions, Predicate<Item> isShared) {
    Map<Long, Intent> unfinished = intentsIn(sibling, isShared);
    if (!unfinished.isEmpty()
        || Stream.of("conflicts", Spills.REGISTRY)
            .anyMatch(name -> !Disk.list(sibling.resolve(name)).isEmpty())) {
      try (Held stopped = Siblings.lockIfStopped(sibling)) {
        if (stopped != null) {
          intentsIn(sibling, isShared).forEach((id, intent) -> complete(sibling, id, intent));
          takeConflicts(sibling);
          conflicts.recount();
          SiblingSpills.clear(sibling, state);
          unfinished = intentsIn(sibling, isShared);
        }
      }
    }
    if (unfinished.isEmpty()) {
      busy.remove(sibling);
    } else {
      busy.put(sibling, isShared);
    }
    unfinished.forEach(
        (id, intent) -> {
          if (intent.undo().isPresent()) {
            intents.withholdFor(id, recordOf(sibling, id));
          }
        });
    if (unfinished.values().stream().anyMatch(intent -> sessions.contains(intent.op().session()))) {
      throw Siblings.stillUnderWay();
    }
    sessions.forEach(session -> receipts.merge(session, sibling));
  }

  /** A dead machine's lock can outlast it by minutes, so its changes are looked at again. */
  public void retry() {
    Map.copyOf(busy).forEach((sibling, isShared) -> takeUp(sibling, Set.of(), isShared));
  }

  private static Path recordOf(Path sibling, long id) {
    return sibling.resolve("journal").resolve(Disk.nameOf(id));
  }

  /** Those of files that this machine has too. */
  private Map<Long, Intent> intentsIn(Path sibling, Predicate<Item> isShared) {
    Map<Long, Intent> found = new HashMap<>();
    Path journal = sibling.resolve("journal");
    List<String> names = Disk.list(journal);
    for (long id : Disk.listIds(journal, "")) {
      // A record with a marker waits for a file that its own server could not find.
      if (names.stream().noneMatch(name -> name.startsWith(Disk.nameOf(id) + "-"))) {
        try (UndoFile file = UndoFile.open(journal.resolve(Disk.nameOf(id)))) {
          if (file != null && isHere(id, file.intent(), isShared)) {
            found.put(id, file.intent());
          }
        }
      }
    }
    return found;
  }

  private boolean isHere(long id, Intent intent, Predicate<Item> isShared) {
    RemotePath path =
        intent.undo().isPresent() ? intent.file().path() : intent.file().path().parent();
    // The export is a whole machine, so a file that has moved is sought only below its parent.
    try (Item above = export.at(path.isRoot() ? path : path.parent());
        Held scope =
            above == null
                ? null
                : export.seeFrom(
                    new MountRoot(above.id(), above.fd(), above.path(), RemotePath.ROOT));
        Item item =
            above == null ? export.find(new Ref(id, path)) : export.search(new Ref(id, path))) {
      return item != null && isShared.test(item);
    } catch (FsException outOfReach) {
      return false;
    }
  }

  private void complete(Path sibling, long id, Intent intent) {
    try {
      // The receipt says whether the change was committed.
      receipts.merge(intent.op().session(), sibling);
      try (Held held = intents.isWithheld(id) ? null : inodeLocks.write(id)) {
        intents.adopt(id, recordOf(sibling, id));
      }
      inodeLocks.write(id).close();
    } catch (FsException e) {
      LOG.warn(
          "cannot yet complete another machine's change of {}: {}",
          intent.file().path(),
          e.getMessage());
    }
  }

  private void takeConflicts(Path sibling) {
    Path theirs = sibling.resolve("conflicts");
    Path ours = state.file("conflicts");
    try {
      // A conflict's content before its note, which is what makes it show.
      for (String name : Disk.list(theirs).stream().sorted().toList()) {
        Disk.createDirectories(ours);
        Siblings.move(theirs.resolve(name), ours.resolve(name));
      }
    } catch (FsException e) {
      LOG.warn("cannot take over another machine's conflicts: {}", e.getMessage());
    }
  }
}
