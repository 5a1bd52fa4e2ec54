package dev.larder.cli.command;

import static java.util.Objects.requireNonNull;

import dev.larder.cli.caches.RunningMount;
import dev.larder.cli.conflicts.ConflictReport;
import dev.larder.cli.conflicts.ConflictedMount;
import dev.larder.cli.conflicts.MergeTool;
import dev.larder.cli.conflicts.Settlement;
import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.MountTable;
import dev.larder.proxy.conflicts.OpenConflict;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "resolve",
    description = {
      "List, compare and settle conflicts.",
      "Without a choice it lists them. The side that loses goes to the server's history, or else to a directory that it names."
    })
final class ResolveCommand extends Subcommand {
  @Parameters(
      paramLabel = "PATH",
      description =
          "A file in a mount, or a directory for all below it (default: all your mounts).")
  List<String> paths = new ArrayList<>();

  @Option(names = "--mine", description = "Keep this mount's version, deletion or rename.")
  boolean mine;

  @Option(names = "--theirs", description = "Keep the other side's.")
  boolean theirs;

  @Option(names = "--diff", description = "Show how mine differs from theirs.")
  boolean diff;

  @Option(
      names = "--merge",
      description =
          "Merge both sides' changes. If they overlap, run MERGETOOL if that variable is set, and else change nothing.")
  boolean merge;

  @Option(names = "--markers", description = "Merge, and put markers around overlapping changes.")
  boolean markers;

  @Option(names = "--json", description = "Print the list as JSON.")
  boolean json;

  private final List<ConflictReport> listed = new ArrayList<>();
  private final AtomicLong inHistory = new AtomicLong();
  private int exitCode;

  @Override
  int run() {
    merge |= markers;
    requireAtMostOne(
        "--mine, --theirs, --diff, --merge and --json", mine, theirs, diff, merge, json);
    if (settles() && paths.isEmpty()) {
      throw new Failure(ExitCode.USAGE, "name the file to settle, or a directory for all below it");
    }
    for (MountTable.Entry mount :
        paths.isEmpty() ? Mounts.distinct() : List.<MountTable.Entry>of()) {
      attempt("", () -> visit(mount, RemotePath.ROOT));
    }
    for (String typed : paths) {
      attempt("", () -> visit(typed));
    }
    if (json) {
      Terminal.OUT.println(Json.writeWithoutNulls(listed));
    } else if (!settles() && !diff) {
      printList();
    }
    return exitCode;
  }

  private boolean settles() {
    return mine || theirs || merge;
  }

  private void visit(String typed) throws IOException {
    Path absolute = UserPaths.absolute(typed);
    Path parent = UserPaths.resolved(Objects.requireNonNullElse(absolute.getParent(), absolute));
    Path path = UserPaths.resolved(absolute);
    // In a mount, a symlink can itself be one side of a conflict.
    if (Mounts.isInMount(parent) && Files.isSymbolicLink(absolute) && !Files.isDirectory(path)) {
      path = parent.resolve(requireNonNull(absolute.getFileName()));
    }
    MountTable.Entry mount = Mounts.around(path);
    visit(mount, RemotePath.of(Mounts.inside(mount, path)));
  }

  private void visit(MountTable.Entry entry, RemotePath within) throws IOException {
    RunningMount running = new RunningMount(entry, new ControlClient(entry));
    ConflictedMount mount = new ConflictedMount(Mounts.origin(entry), running.control(), inHistory);
    // This gives up on a process that is stopped, which the calls after it would not.
    Optional<String> gap = running.gap();
    if (settles()) {
      running.control().call(Operation.BEGIN_RESOLVING, Boolean.class);
    } else {
      gap.ifPresent(
          why -> Terminal.complain("the server's conflicts may be missing, since " + why));
    }
    List<OpenConflict> conflicts = new ArrayList<>(mount.conflictsIn(within));
    if (conflicts.isEmpty() && (settles() || diff)) {
      Path file = mount.fileOf(within);
      if (!Files.isDirectory(file)) {
        throw new Failure(
            ExitCode.USAGE,
            NativeText.text(file) + " has no open conflict; 'larder resolve' lists them");
      }
      Terminal.complain("no open conflicts in " + NativeText.text(file));
    }
    if (settles()) {
      // A directory that loses takes its files along, so they are settled before it.
      conflicts.sort(Comparator.comparingInt(it -> -it.path().names().size()));
    }
    for (OpenConflict conflict : conflicts) {
      attempt(conflict.path() + ": ", () -> handle(mount, conflict));
    }
  }

  private void handle(ConflictedMount mount, OpenConflict conflict) throws IOException {
    try (Settlement settlement = new Settlement(mount, conflict)) {
      if (diff) {
        settlement.diff();
      } else if (settles()) {
        String outcome =
            merge
                ? settlement.merge(markers, MergeTool.fromEnvironment())
                : settlement.choose(mine);
        Terminal.say(conflict.path() + ": " + outcome);
      } else {
        listed.add(ConflictReport.of(mount, conflict));
      }
    }
  }

  private void printList() {
    if (listed.isEmpty()) {
      if (exitCode == 0) {
        Terminal.say("No open conflicts.");
      }
      return;
    }
    Table table = new Table("PATH", "TIME", "CONFLICT");
    listed.forEach(it -> table.add(it.mount() + "/" + it.path(), it.time(), it.describe()));
    table.print();
    Terminal.say("");
    Terminal.say(
        "For each, or for a directory: larder resolve PATH --diff, --merge, --mine or --theirs");
  }

  private interface Step {
    void run() throws IOException;
  }

  /** A failure is reported, and the rest goes on. */
  private void attempt(String subject, Step step) {
    try {
      step.run();
    } catch (IOException | RuntimeException e) {
      Failure cause = Failure.of(e);
      exitCode = Math.max(exitCode, new Failure(cause.code(), subject + cause.line()).report());
    }
  }
}
