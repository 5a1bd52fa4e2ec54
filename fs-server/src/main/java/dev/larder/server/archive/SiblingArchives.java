package dev.larder.server.archive;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;

/** The history of other machines with this home, whose servers may never run again. */
public final class SiblingArchives {
  private final Siblings siblings;

  public SiblingArchives(Siblings siblings) {
    this.siblings = siblings;
  }

  /** Applies its own limits to each that has not changed for a day. */
  public void expire() {
    for (Path sibling : withVersions()) {
      if (StateDir.idleFor(ArchiveStore.filesIn(sibling).directory(), Duration.ofDays(1))) {
        try (Held stopped = Siblings.lockIfStopped(sibling);
            ArchiveStore store = stopped == null ? null : new ArchiveStore(sibling, false, null)) {
          if (store != null) {
            store.maintain();
          }
        }
      }
    }
  }

  /** Returns how many saved files there were. Throws if a running server may still have some. */
  public int purge(String path) {
    int count = 0;
    boolean isComplete = true;
    for (Path sibling : withVersions()) {
      if (ArchiveStore.mentions(sibling, path)) {
        try (Held stopped = Siblings.lockIfStopped(sibling);
            ArchiveStore store = stopped == null ? null : new ArchiveStore(sibling, false, null)) {
          count += store == null ? 0 : store.purge(path);
          isComplete &= store != null;
        }
      }
    }
    if (!isComplete) {
      throw new FsException(
          Errno.EAGAIN,
          "it is purged here, but another machine with this home has history of it too, and its"
              + " server may be running; purge it through a mount of that machine");
    }
    return count;
  }

  private List<Path> withVersions() {
    return siblings.list().stream()
        .filter(sibling -> !ArchiveStore.filesIn(sibling).names().isEmpty())
        .toList();
  }
}
