package dev.larder.cli.serving;

import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.input.Locations;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.KeyRing;
import java.io.IOException;
import java.nio.file.AtomicMoveNotSupportedException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Arrays;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Hands the state of an export to its new path. A copy of a directory cannot be told from a moved
 * one, and must not open to the original's keys by itself, so the user says so with a flag.
 */
public final class ExportMove {
  private static final Logger LOG = LoggerFactory.getLogger(ExportMove.class);

  /** In the state directory, the path that it was taken from, so that the flag may stay. */
  private static final String MARK = "moved-from";

  private ExportMove() {}

  public static void takeState(Path former, Path target) throws IOException {
    Path source =
        ServerNote.of(former)
            .map(ServerNote::stateDirectory)
            .orElse(Locations.stateDirectory(former));
    byte[] mark = NativeText.bytes(NativeText.text(former));
    if (source.equals(target)
        || Disk.read(target.resolve(MARK)).filter(last -> Arrays.equals(last, mark)).isPresent()) {
      return;
    }
    if (!Files.isRegularFile(source.resolve(FormatFile.NAME))) {
      throw new Failure(
          ExitCode.USAGE,
          "you have not served "
              + former
              + "; give --moved-from the path that was served, or its server's --state-dir instead");
    }
    if (!source.equals(Locations.stateDirectory(former))) {
      throw new Failure(
          ExitCode.USAGE,
          former
              + " was served with --state-dir "
              + Terminal.quoted(source)
              + "; give that instead of --moved-from");
    }
    try (Fd moving = lock(source)) {
      setAside(target);
      Disk.replace(source.resolve(MARK), mark, true);
      Path parent = requireNonNull(target.getParent());
      Disk.createDirectories(parent);
      try {
        Files.move(source, target, ATOMIC_MOVE);
      } catch (AtomicMoveNotSupportedException e) {
        throw new Failure(
            ExitCode.USAGE,
            "the state "
                + source
                + " is on another disk than "
                + target
                + "; move it there with mv");
      }
      Disk.sync(parent);
    }
    LOG.info("Took over the keys and conflicts of {}", Text.printable(former));
  }

  /** For an export that has no state yet: tells of one with keys that it may be a copy of. */
  public static void suggestFormerPath(Path export) throws IOException {
    for (ServerNote note : ServerNote.all()) {
      if (!note.export().equals(export) && mayBeOriginal(note, export)) {
        LOG.warn(
            "{} is a new export, to which the added keys of {} do not open. If that has moved here, restart with --moved-from {}",
            Text.printable(export),
            Text.printable(note.export()),
            Text.printable(Terminal.quoted(note.export())));
      }
    }
  }

  // Both mv and cp -a keep a directory's mtime.
  private static boolean mayBeOriginal(ServerNote note, Path export) throws IOException {
    try {
      return !note.isRunning()
          && !new KeyRing(note.stateDirectory()).list().isEmpty()
          && (!Files.isDirectory(note.export())
              || Files.getLastModifiedTime(note.export())
                  .equals(Files.getLastModifiedTime(export)));
    } catch (SetupException | FsException unreadable) {
      return false;
    }
  }

  // The new path may have been served before the flag was given. Nothing of that is deleted.
  private static void setAside(Path state) throws IOException {
    if (Files.exists(state.resolve(FormatFile.NAME))) {
      try (Fd unused = lock(state)) {
        Path aside = Path.of(state + ".replaced-" + Instant.now().getEpochSecond());
        Files.move(state, aside);
        LOG.warn("The state that this path had before is now in {}", Text.printable(aside));
      }
    }
  }

  private static Fd lock(Path state) {
    Fd lock = Fd.open(state.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT);
    if (!lock.tryFlock(LockType.WRITE)) {
      lock.close();
      throw new Failure(
          ExitCode.USAGE,
          "a server still uses "
              + state
              + "; stop it, and copy the export again if it has changed since");
    }
    return lock;
  }
}
