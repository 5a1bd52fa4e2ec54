package dev.larder.cli.serving;

import dev.larder.cli.input.ServerNote;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.MountTable;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/** Checks, for {@code mount --serve}, that the user is not serving the export already. */
public final class OwnServer {
  /** After a plain umount the last process takes a moment to end. */
  private static final int ENDING_TRIES = 60;

  private OwnServer() {}

  public static void requireNone(Path export, Path stateDirectory) {
    Path lastUsed = ServerNote.of(export).map(ServerNote::stateDirectory).orElse(stateDirectory);
    for (int tries = 1; isLocked(stateDirectory) || isLocked(lastUsed); tries++) {
      Optional<Path> point = ServerNote.mountPointOf(export);
      if (point.isPresent()
          && MountTable.read().stream()
              .anyMatch(
                  entry ->
                      entry.mountPoint().equals(point.get())
                          && entry.type().equals(MountTable.TYPE))) {
        throw new Failure(
            ExitCode.USAGE,
            export
                + " is mounted already on "
                + point.get()
                + "; use it there, or first run: larder unmount "
                + Terminal.quoted(point.get()));
      }
      if (tries == ENDING_TRIES) {
        throw new Failure(
            ExitCode.USAGE,
            export
                + " is being served already"
                + ServerNote.of(export).map(note -> ", by process " + note.pid()).orElse("")
                + "; mount that server by its address, or stop it");
      }
      Threads.sleep(50);
    }
  }

  private static boolean isLocked(Path stateDirectory) {
    Path file = stateDirectory.resolve("lock");
    if (!Files.isWritable(file)) {
      return false;
    }
    try (Fd lock = Fd.open(file, Posix.O_RDWR)) {
      return !lock.tryFlock(LockType.WRITE);
    }
  }
}
