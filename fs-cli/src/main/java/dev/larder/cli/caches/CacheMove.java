package dev.larder.cli.caches;

import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.CacheContents;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/**
 * A journal must not lie where cleaners delete, so the first mount with {@code --write-back} moves
 * a default cache.
 *
 * @param usual its place among the user's caches
 * @param lasting an unused place among the user's state
 */
record CacheMove(Path usual, Path lasting) {
  private static final int LOCK_TRIES = 40;

  /** Prepares for a mount on {@link #lasting}. Returns a warning if a cache stays behind. */
  Optional<String> run() throws IOException {
    Path parent = requireNonNull(lasting.getParent());
    try (Fd lock = Fd.open(usual.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT)) {
      awaitLock(lock);
      Disk.createDirectories(parent);
      try {
        // Through a link, the files would stay where they are.
        Files.move(usual.toRealPath(), lasting, ATOMIC_MOVE);
      } catch (IOException e) {
        return Optional.of(leaveBehind(Failure.reason(e)));
      }
    }
    Disk.sync(parent);
    return Optional.empty();
  }

  private String leaveBehind(String reason) {
    String cause = "the cache " + usual + " cannot be renamed to " + lasting + " (" + reason + ")";
    if (new CacheContents(usual).holdsUnsentWork()) {
      throw new Failure(
          ExitCode.USAGE,
          cause
              + " and holds unsent work; move it there with mv, or mount without --write-back and run 'larder recover'");
    }
    return cause + ", so the mount starts without its copies and pins; you can delete it";
  }

  // After a plain umount the last process takes a moment to end.
  private void awaitLock(Fd lock) {
    for (int tries = 1; !lock.tryFlock(LockType.WRITE); tries++) {
      if (tries == LOCK_TRIES) {
        throw new Failure(
            ExitCode.USAGE,
            "the cache directory "
                + usual
                + " is in use by another mount: unmount that, or pass another --cache-dir");
      }
      Threads.sleep(50);
    }
  }
}
