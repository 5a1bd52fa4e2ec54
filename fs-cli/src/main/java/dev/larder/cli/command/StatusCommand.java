package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.serving.ServerReport;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "status",
    description = "Show a mount's connection, cache and unsent work, or a server's mounts.")
final class StatusCommand extends Subcommand {
  private static final String CLEAR_SCREEN = "\033[H\033[J";

  @Parameters(
      arity = "0..1",
      paramLabel = "DIR",
      description =
          "Any path inside a mount, or a directory that you serve (default: all of both).")
  @Nullable String directory;

  @Option(
      names = "--json",
      description = "Print one line of JSON: an object, or an array if there is no DIR.")
  boolean json;

  @Option(names = "--watch", description = "Repeat every second.")
  boolean watch;

  /** Stands in the list for a mount whose process does not answer. */
  private record Silent(String mountPoint, boolean connected, String error) {}

  @Override
  int run() throws IOException, InterruptedException {
    while (true) {
      List<Object> reports = gather();
      if (json) {
        Terminal.OUT.println(Json.write(directory == null ? reports : reports.get(0)));
      } else {
        show(reports);
      }
      // A reader that has gone, such as head, ends the watch.
      if (!watch || Terminal.OUT.checkError()) {
        return 0;
      }
      TimeUnit.SECONDS.sleep(1);
    }
  }

  private List<Object> gather() throws IOException {
    if (directory != null) {
      return List.of(reportOn(UserPaths.absolute(directory)));
    }
    List<Object> reports = new ArrayList<>();
    for (MountTable.Entry mount : Mounts.mine()) {
      try {
        reports.add(new ControlClient(mount).status());
      } catch (Failure | IOException e) {
        reports.add(new Silent(mount.mountPoint().toString(), false, Failure.of(e).line()));
      }
    }
    // Scripts take every element of the array for a mount.
    if (!json) {
      reports.addAll(ServerReport.all());
    }
    return reports;
  }

  private static Object reportOn(Path path) throws IOException {
    MountTable.Entry mount;
    try {
      mount = Mounts.around(path);
    } catch (Failure noMount) {
      return ServerReport.ofExport(UserPaths.resolved(path)).orElseThrow(() -> noMount);
    }
    return new ControlClient(mount).status();
  }

  private void show(List<Object> reports) {
    List<String> lines = new ArrayList<>();
    for (Object report : reports) {
      if (!lines.isEmpty()) {
        lines.add("");
      }
      if (report instanceof StatusReport status) {
        lines.addAll(StatusText.lines(status));
      } else if (report instanceof ServerReport server) {
        lines.addAll(server.lines());
      } else if (report instanceof Silent silent) {
        lines.addAll(List.of(silent.mountPoint(), "  " + silent.error()));
      }
    }
    if (directory == null && reports.stream().allMatch(ServerReport.class::isInstance)) {
      lines.add(0, "You have no Larder mounts.");
    }
    if (watch && Terminal.isInteractive()) {
      Terminal.OUT.print(CLEAR_SCREEN);
    } else if (watch) {
      lines.add("");
    }
    lines.forEach(Terminal::say);
  }
}
