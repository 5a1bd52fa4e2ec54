package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.MountUsers;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.InstallAdvice;
import dev.larder.proxy.MountTable;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "unmount",
    description = {
      "Unmount, once the server has all that was closed.",
      "Waits for publishes under way, for pending changes and for the mount's process to end, and says what is left for the next mount or for 'larder recover'. It also clears a mount whose process has died."
    })
@SuppressWarnings("NullAway.Init")
final class UnmountCommand extends Subcommand {
  private static final String BUSY = "busy";

  /** A program whose close has just been answered has yet to let go of the mount. */
  private static final int TRIES_AFTER_PUBLISHES = 50;

  private static final long PAUSE_MILLIS = 100;
  private static final int MOST_NAMED = 5;

  @Parameters(paramLabel = "DIR", description = "The mount point, or any path inside it.")
  String directory;

  @Option(
      names = "--force",
      description =
          "Unmount although programs use the mount. Their unclosed writes are kept, not published.")
  boolean force;

  @Override
  int run() throws IOException {
    MountTable.Entry mount = Mounts.around(UserPaths.absolute(directory));
    Path point = mount.mountPoint();
    ControlClient control = new ControlClient(mount);
    if (!control.isAlive()) {
      fusermount("-uz", point, 1);
      Terminal.say(
          "Cleared "
              + point
              + ", whose process had died or could not be reached. Mount it again to see whether work was kept.");
      return 0;
    }
    StatusReport before = control.status();
    int uploads = before.transfers().uploads();
    if (uploads > 0) {
      Terminal.say("Waiting for " + Terminal.count(uploads, "file") + " to reach the server");
    }
    control.call(Operation.AWAIT_PUBLISHES, String.class);
    // Not before the publishes: a program that waits in its close is about to let go of the mount.
    if (!force && before.writeBack().pendingChanges() > 0) {
      requireUnused(mount, uploads > 0 ? TRIES_AFTER_PUBLISHES : 1);
    }
    before = sendPending(control);
    long pid = before.pid();
    Optional<StatusReport> last =
        control.end(
            () -> {
              if (force) {
                ProcessHandle.of(pid).ifPresent(ProcessHandle::destroy);
              } else {
                fusermount("-u", point, uploads > 0 ? TRIES_AFTER_PUBLISHES : 1);
              }
            });
    Terminal.say("Unmounted " + point);
    if (last.isEmpty()) {
      Terminal.say(
          "Its process goes on: a bind mount or a container may still have the mount. To end it: kill "
              + pid);
    }
    // A closed mount no longer hears of conflicts.
    sayWhatIsKept(
        last.orElse(before), before.conflicts() - before.writeBack().conflicts().size(), point);
    return 0;
  }

  /** So that no one waits for their changes only to hear that the mount is busy. */
  private static void requireUnused(MountTable.Entry mount, int tries) {
    List<String> users = MountUsers.of(mount);
    for (int left = tries - 1; left > 0 && !users.isEmpty(); left--) {
      Threads.sleep(PAUSE_MILLIS);
      users = MountUsers.of(mount);
    }
    if (!users.isEmpty()) {
      throw busy(
          mount.mountPoint(),
          ", used by " + String.join(", ", users.stream().limit(MOST_NAMED).toList()));
    }
  }

  private static Failure busy(Path point, String detail) {
    return new Failure(
        ExitCode.FAILED,
        point
            + " is busy"
            + detail
            + "; close its files and leave its directories (see 'fuser -vm "
            + Terminal.quoted(point)
            + "'), or use --force");
  }

  /** Returns the status afterwards. What cannot be sent is safe in the journal, so it goes on. */
  private static StatusReport sendPending(ControlClient control) throws IOException {
    StatusReport status = control.status();
    WriteBackReport journal = status.writeBack();
    if (journal.pendingChanges() > 0) {
      Terminal.say("Waiting for " + PendingChanges.describe(journal) + " to reach the server");
      try {
        PendingChanges.send(control, journal);
      } catch (Failure cause) {
        Terminal.complain("cannot send everything: " + cause.line());
      }
      status = control.status();
    }
    PendingChanges.sayNewConflicts(control, status.writeBack());
    return status;
  }

  private static void sayWhatIsKept(StatusReport last, int conflicts, Path point) {
    if (last.writeBack().pendingChanges() > 0) {
      Terminal.say(
          "Not on the server: "
              + PendingChanges.describe(last.writeBack())
              + ", kept in "
              + last.cache().directory());
      Terminal.say("The next mount with this cache sends what is left. Do not delete the cache.");
    }
    long unpublished = last.kept() + last.openUnsentFiles();
    if (unpublished > 0) {
      Terminal.say(
          "Not on the server: "
              + Terminal.count(unpublished, "unpublished file")
              + ", kept in "
              + last.cache().directory());
    }
    if (conflicts > 0) {
      Terminal.say("The server has kept " + Terminal.count(conflicts, "conflict"));
    }
    if (unpublished + conflicts > 0) {
      Terminal.say(
          "To list and restore, mount again and run: larder recover " + Terminal.quoted(point));
    }
  }

  private static void fusermount(String flags, Path point, int tries) {
    Optional<String> complaint = complaintOf(flags, point);
    for (int left = tries - 1; left > 0 && complaint.orElse("").endsWith(BUSY); left--) {
      Threads.sleep(PAUSE_MILLIS);
      complaint = complaintOf(flags, point);
    }
    if (complaint.isPresent()) {
      throw complaint.get().endsWith(BUSY)
          ? busy(point, "")
          : new Failure(ExitCode.FAILED, complaint.get());
    }
  }

  /** Runs fusermount, and returns what it said if it failed. */
  private static Optional<String> complaintOf(String flags, Path point) {
    try {
      Process process =
          new ProcessBuilder(
                  "fusermount", flags, "--", NativeText.forProcess(NativeText.text(point)))
              .directory(new File("/"))
              .redirectErrorStream(true)
              .start();
      String said = NativeText.decode(process.getInputStream().readAllBytes()).strip();
      return process.onExit().join().exitValue() == 0 ? Optional.empty() : Optional.of(said);
    } catch (IOException e) {
      throw new Failure(
          ExitCode.SYSTEM, "cannot run fusermount; " + InstallAdvice.on("fusermount"));
    }
  }
}
