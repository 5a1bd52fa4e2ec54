package dev.larder.cli.command;

import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The cache directory of a mount without {@code --cache-dir}. A journal must not lie where cleaners
 * delete, so the first mount with {@code --write-back} moves the cache, and later ones follow it.
 *
 * @param usual its place among the user's caches
 * @param lasting its place among the user's state
 */
record DefaultCache(Path usual, Path lasting) {
  private static final int LOCK_TRIES = 40;

  Path choose(boolean writeBack) {
    return writeBack || Files.isDirectory(lasting) ? lasting : usual;
  }

  /** Prepares for a mount on {@link #lasting}. Returns a warning if a cache stays behind. */
  Optional<String> move() throws IOException {
    if (!Files.isDirectory(usual) || usual.equals(lasting)) {
      return Optional.empty();
    }
    if (Files.exists(lasting)) {
      return holdsUnsentWork() && !Files.isSameFile(usual, lasting)
          ? Optional.of(
              "an earlier cache of this mount holds unsent work; to reach it, mount with --cache-dir "
                  + Terminal.quoted(usual)
                  + " and run 'larder recover'")
          : Optional.empty();
    }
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

  private String leaveBehind(String reason) throws IOException {
    String cause = "the cache " + usual + " cannot be renamed to " + lasting + " (" + reason + ")";
    if (holdsUnsentWork()) {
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

  private boolean holdsUnsentWork() throws IOException {
    for (String name : new String[] {"work", "journal"}) {
      if (Files.exists(usual.resolve(name))) {
        try (Stream<Path> files = Files.walk(usual.resolve(name))) {
          if (files.anyMatch(Files::isRegularFile)) {
            return true;
          }
        }
      }
    }
    return false;
  }
}
