package dev.larder.server.archive;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;

/**
 * When this server last changed each directory's names. A later mtime is someone else's doing, and
 * is all that tells of a file which was deleted directly.
 */
final class LastChanges {
  private final boolean isOnlyServer;
  private final Cache<Long, Long> byDirectory =
      Caffeine.newBuilder().maximumSize(50_000).executor(Runnable::run).build();

  LastChanges(boolean isOnlyServer) {
    this.isOnlyServer = isOnlyServer;
  }

  /** Call it when the change has been made. */
  void note(Item directory) {
    // A network filesystem has its own clock.
    if (isOnlyServer && !directory.volume().isOnNetwork()) {
      byDirectory.put(directory.id(), Posix.now());
    }
  }

  /** For a directory whose mtime a mount may have set. */
  void forget(long directory) {
    byDirectory.invalidate(directory);
  }

  boolean isDisturbed(long directory, long mtime) {
    Long last = byDirectory.getIfPresent(directory);
    return last != null && mtime > last;
  }
}
