package dev.larder.cli.command;

import dev.larder.cli.input.Moment;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.HistoryReply;
import dev.larder.protocol.wire.HistoryReply.PathEffect;
import dev.larder.protocol.wire.HistoryRequest;
import java.io.IOException;
import java.time.Instant;
import java.time.ZoneId;
import java.time.ZonedDateTime;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "restore",
    description = {
      "Put a file or a tree back as it was.",
      "What was made later is taken away. The server does the copying, and a restore can be undone by another. It exits with 1 if something is not as it was, and names that."
    })
@SuppressWarnings("NullAway.Init")
final class RestoreCommand extends Subcommand {
  @Parameters(
      paramLabel = "PATH",
      description = "A file or a tree in a mount, also one that is gone.")
  String typed;

  @Option(
      names = "--at",
      required = true,
      paramLabel = "TIME",
      description = "10m for that long ago, yesterday, a local '2026-01-31 14:00', or ISO 8601.")
  String at;

  @Option(
      names = "--to",
      paramLabel = "DEST",
      description = "Leave PATH as it is, and make a copy at this new path in the mount.")
  @Nullable String destination;

  @Option(
      names = {"-n", "--dry-run"},
      description = "Say what it would do, and change nothing.")
  boolean dryRun;

  @Option(
      names = "--force",
      description =
          "Also replace what was changed directly in the export, or is too large for history.")
  boolean force;

  @Override
  int run() throws IOException {
    Moment moment;
    try {
      moment = Moment.parse(at, ZonedDateTime.now(ZoneId.systemDefault()));
    } catch (IllegalArgumentException e) {
      throw new Failure(ExitCode.USAGE, String.valueOf(e.getMessage()));
    }
    PathInMount place = PathInMount.of(typed);
    Optional<RemotePath> to = Optional.ofNullable(destination).map(it -> within(place, it));
    HistoryReply.Restored done =
        place
            .control()
            .ask(
                new HistoryRequest.Restore(
                    ThreadLocalRandom.current().nextLong(),
                    place.path(),
                    moment.nanos(),
                    moment.isAgo(),
                    to,
                    dryRun,
                    force));
    done.changes().forEach(line -> Terminal.say(describe(line)));
    sayRest(done.changeCount() - done.changes().size());
    done.problems().forEach(line -> Terminal.say(describe(line)));
    sayRest(done.problemCount() - done.problems().size());
    summarize(done, place, to.isEmpty());
    return done.problemCount() == 0 ? 0 : ExitCode.FAILED.number();
  }

  private static RemotePath within(PathInMount place, String destination) {
    try {
      PathInMount to = PathInMount.of(destination);
      if (to.mount().equals(place.mount())) {
        return to.path();
      }
    } catch (Failure notInMount) {
      // The advice below fits this case too.
    }
    throw new Failure(
        ExitCode.USAGE,
        "the server does the copying, so --to must be in the same mount;"
            + " 'larder history --show ID' prints one version");
  }

  private void summarize(HistoryReply.Restored done, PathInMount place, boolean isInPlace) {
    String time = HistoryCommand.localTime(done.time());
    String changes = Terminal.count(done.changeCount(), "change");
    if (dryRun) {
      Terminal.say("Would make " + changes + " to go back to " + time + ". Nothing was changed.");
    } else {
      Terminal.say("Made " + changes + " to go back to " + time + ".");
    }
    if (!dryRun && isInPlace && done.changeCount() > 0) {
      Terminal.say(
          "To undo: larder restore "
              + Terminal.quoted(NativeText.text(place.local(place.path())))
              + " --at "
              + Instant.EPOCH.plusNanos(done.began()));
    }
    if (done.problemCount() > 0) {
      Terminal.complain(
          (dryRun ? "it would not be" : "it is not")
              + " all as it was: "
              + Terminal.count(done.problemCount(), "problem")
              + ", named above");
    }
  }

  private static void sayRest(int count) {
    if (count > 0) {
      Terminal.say("and " + count + " more");
    }
  }

  private String describe(PathEffect line) {
    String what =
        switch (line.effect()) {
          case CREATED -> dryRun ? "would restore" : "restored";
          case REPLACED -> dryRun ? "would replace" : "replaced";
          case MOVED_BACK -> dryRun ? "would move back" : "moved back";
          case REMOVED -> dryRun ? "would remove" : "removed";
          case ATTRIBUTES -> dryRun ? "would reset the attributes of" : "reset the attributes of";
          case NOT_KEPT -> "not kept:";
          case CHANGED_DIRECTLY -> "changed directly:";
          case FAILED -> "failed:";
        };
    return what + " " + line.path() + (line.reason().isEmpty() ? "" : " (" + line.reason() + ")");
  }
}
