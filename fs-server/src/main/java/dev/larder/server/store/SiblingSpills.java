package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Clears away a stopped sibling's spilled stages and old versions. They are of no use here, and
 * would stay in the export for as long as that server stays away.
 */
final class SiblingSpills {
  private static final Logger LOG = LoggerFactory.getLogger(SiblingSpills.class);

  private static final Duration ONLY_COPY_TIME =
      Duration.ofMillis((long) ServerLimits.LEASE_MILLIS + ServerLimits.ONLY_COPY_MILLIS);

  private SiblingSpills() {}

  /** The caller keeps the sibling from starting. */
  static void clear(Path sibling, StateDir own) {
    try {
      List<Path> entries =
          children(sibling.resolve(Spills.REGISTRY))
              .filter(SiblingSpills::leadsToAFileHere)
              .toList();
      if (!entries.isEmpty()) {
        dropPointers(sibling, entries, own);
      }
      entries.stream().filter(Spills::isUnused).forEach(own.spills()::takeEntry);
      Spills.admitOlderServersIfUnused(sibling);
    } catch (FsException e) {
      LOG.warn("cannot clear away another machine's spilled files: {}", e.getMessage());
    }
  }

  /** A pointer is another name of its entry. */
  private static void dropPointers(Path sibling, List<Path> entries, StateDir own) {
    Set<Long> inodes =
        entries.stream()
            .flatMap(entry -> Disk.stat(entry).stream())
            .map(Stat::inode)
            .collect(Collectors.toSet());
    own.reserve().run(() -> Siblings.noteStopped(sibling));
    boolean keepsOnlyCopies = !Siblings.hasBeenStoppedFor(sibling, ONLY_COPY_TIME);
    Stream.of("staging", "history")
        .flatMap(records -> children(sibling.resolve(records)))
        .filter(each -> !keepsOnlyCopies || Disk.stat(each.resolve(StateDir.ONLY_COPY)).isEmpty())
        .flatMap(SiblingSpills::children)
        .filter(file -> Disk.stat(file).filter(stat -> inodes.contains(stat.inode())).isPresent())
        .forEach(Disk::delete);
  }

  // What is on the sibling's own disks only the sibling can delete.
  private static boolean leadsToAFileHere(Path entry) {
    try (Fd directory = Spills.pointerAt(entry).map(Spills::directoryInPlace).orElse(null)) {
      return directory != null;
    } catch (FsException outOfReach) {
      return false;
    }
  }

  private static Stream<Path> children(Path directory) {
    return Disk.list(directory).stream().map(directory::resolve);
  }
}
