package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.Tally;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.run.RemoteCommand;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.nio.channels.ByteChannel;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(
    name = "run",
    customSynopsis = "larder run [--] [COMMAND [ARGUMENT...]]",
    description = {
      "Run a command on the host, in this directory.",
      "For a mount over ssh. The host first gets all that was closed here, and afterwards the mount shows all that the command did. Input, output, the terminal, signals and the exit code pass through."
    })
final class RunCommand extends Subcommand {
  private static final long NOTABLE_WAIT_NANOS = TimeUnit.SECONDS.toNanos(2);
  private static final int STANDARD_ERROR = 2;

  @Parameters(
      paramLabel = "COMMAND",
      description =
          "A program and its arguments, which no shell reads (default: your login shell).")
  List<String> words = new ArrayList<>();

  private final long started = System.nanoTime();
  private boolean saidWaiting;

  @Override
  int run() throws IOException {
    Path here = UserPaths.workingDirectory();
    MountTable.Entry mount = Mounts.around(here);
    ControlClient control = new ControlClient(mount);
    byte[] directory =
        control.call(Operation.HOST_DIRECTORY, Mounts.inside(mount, here), byte[].class);
    control.fetch(Operation.SEND_CLOSED, new byte[0], this::sayWaiting);
    // The command is about to work on someone else's version of these.
    for (WriteBackReport.Conflict conflict :
        control.call(Operation.NEW_CONFLICTS, WriteBackReport.Conflict[].class)) {
      Terminal.complain("conflict: " + PendingChanges.describe(conflict));
    }
    int code;
    try (ByteChannel host = control.openCommandLane()) {
      code = new RemoteCommand(host).run(directory, words);
    } catch (Failure failure) {
      if (failure.code() != ExitCode.UNREACHABLE) {
        catchUp(control, failure.line());
      }
      throw failure;
    }
    catchUp(control, "the command has ended with code " + code);
    return code;
  }

  private static void catchUp(ControlClient control, String outcome) throws IOException {
    try {
      control.call(Operation.CATCH_UP, String.class);
    } catch (Failure cause) {
      throw new Failure(
          cause.code(), outcome + ", and the mount may not show all that it did: " + cause.line());
    }
  }

  private void sayWaiting(Tally tally) {
    long left = tally.filesTotal() - tally.filesDone();
    if (left > 0
        && !saidWaiting
        && System.nanoTime() - started > NOTABLE_WAIT_NANOS
        && Terminal.isOn(STANDARD_ERROR)) {
      saidWaiting = true;
      Terminal.complain("sending " + Terminal.count(left, "change") + " first");
    }
  }
}
