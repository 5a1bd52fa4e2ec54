package dev.larder.cli.command;

import static dev.larder.cli.output.Terminal.count;

import dev.larder.cli.caches.OtherCaches;
import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.OtherCache;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(
    name = "sync",
    description = {
      "Wait until the server has everything.",
      "Exits with 0 only if the server has all that was written before the command began. It sends refused changes again, and names new conflict copies. Afterwards the mount shows all that was done in the served directory before it began."
    })
final class SyncCommand extends Subcommand {
  @Parameters(
      arity = "0..1",
      paramLabel = "DIR",
      description = "Any path inside a mount, which is synced whole (default: all your mounts).")
  @Nullable String directory;

  @Override
  int run() {
    List<MountTable.Entry> mounts = Mounts.namedOrAll(directory);
    if (mounts.isEmpty()) {
      Terminal.say("You have no Larder mounts.");
    }
    int exitCode = 0;

    for (MountTable.Entry mount : mounts) {
      try {
        sync(new ControlClient(mount));
      } catch (IOException | RuntimeException e) {
        exitCode = Failure.of(e).report();
      }
    }
    return exitCode;
  }

  private static void sync(ControlClient control) throws IOException {
    long open = send(control);
    if (open > 0) {
      // They may have been closed meanwhile.
      open = send(control);
    }
    StatusReport after = control.status();
    PendingChanges.sayNewConflicts(control, after.writeBack());
    Terminal.say(verdict(after, open));
  }

  /** Returns the number of open files whose changes this did not send. */
  private static long send(ControlClient control) throws IOException {
    // The status comes first, since only it gives up on a process that is stopped.
    StatusReport before = control.status();
    if (before.transfers().uploads() > 0) {
      control.call(Operation.AWAIT_PUBLISHES, String.class);
      before = control.status();
    }
    try {
      PendingChanges.send(control, before.writeBack());
      // A mount that names its version also catches up with the export when it is asked to sync.
      if (before.writeBack().pendingChanges() == 0 && before.versions() != null) {
        control.fetch(Operation.SYNC, new byte[0], tally -> {});
      }
    } catch (Failure cause) {
      WriteBackReport left = control.status().writeBack();
      PendingChanges.sayNewConflicts(control, left);
      throw new Failure(
          cause.code(),
          before.mountPoint()
              + " still has "
              + PendingChanges.describe(left)
              + " to send: "
              + cause.line());
    }
    return before.openUnsentFiles();
  }

  /** The line for a mount whose journal has been sent. Throws if the server lacks other work. */
  static String verdict(StatusReport after, long openFiles) {
    String point = after.mountPoint();
    if (after.kept() > 0) {
      throw new Failure(
          ExitCode.FAILED,
          point
              + " keeps "
              + count(after.kept(), "unpublished file")
              + " that the server does not have; see: larder recover "
              + Terminal.quoted(point));
    }
    if (openFiles > 0) {
      throw new Failure(
          ExitCode.FAILED,
          point
              + " has "
              + count(openFiles, "open file")
              + " with unsent changes; close what 'fuser -vm "
              + Terminal.quoted(point)
              + "' shows, and sync again");
    }
    for (OtherCache other : after.otherCaches()) {
      if (other.sameExport()) {
        throw new Failure(ExitCode.FAILED, point + ": " + OtherCaches.describe(other));
      }
    }
    if (!after.otherCaches().isEmpty()) {
      return "Synced " + point + ", but " + OtherCaches.describe(after.otherCaches().get(0));
    }
    if (!after.connected()) {
      return "Synced " + point + ", but the server is away, so its own changes may not show yet";
    }
    return after.writeBack().pendingChanges() + after.unsentFiles() == 0
        ? "Synced " + point + ": all on the server"
        : "Synced " + point + ", apart from changes that were made meanwhile";
  }
}
