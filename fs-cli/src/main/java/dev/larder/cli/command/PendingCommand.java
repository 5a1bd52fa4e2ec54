package dev.larder.cli.command;

import dev.larder.cli.caches.WorkSource;
import dev.larder.cli.control.PendingReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

@Command(
    name = "pending",
    description = {
      "List the changes that are waiting to be sent.",
      "Without DIR, those of all your mounts and default caches. What has been overwritten or undone is left out, since it is not sent."
    })
final class PendingCommand extends Subcommand {
  /** A change, with the mount point or else the cache that has it. */
  private record Row(
      String source,
      String action,
      String path,
      @Nullable String from,
      @Nullable Long size,
      String time,
      String state) {}

  @Mixin WorkPlace place = new WorkPlace();

  @Option(names = "--json", description = "Print the list as JSON.")
  boolean json;

  private final List<Row> rows = new ArrayList<>();

  @Override
  int run() throws IOException {
    int exitCode = 0;
    if (place.isGiven()) {
      try (WorkSource source = place.open()) {
        list(source);
      }
    } else {
      exitCode = WorkPlace.forAll(this::list);
    }
    if (json) {
      Terminal.OUT.println(Json.write(rows));
    } else if (rows.isEmpty() && exitCode == 0) {
      Terminal.say("Nothing is waiting.");
    }
    return exitCode;
  }

  private void list(WorkSource source) throws IOException {
    List<PendingReport> changes = source.pending();
    String where = NativeText.text(source.place());
    Table table = new Table("TIME", "ACTION", "SIZE", "PATH");
    for (PendingReport it : changes) {
      rows.add(new Row(where, it.action(), it.path(), it.from(), it.size(), it.time(), it.state()));
      table.add(
          it.time(),
          it.action() + (it.state().equals("waiting") ? "" : " (" + it.state() + ")"),
          it.size() == null ? "" : Sizes.format(it.size()),
          it.from() == null ? it.path() : it.from() + " -> " + it.path());
    }
    if (!json && !changes.isEmpty()) {
      Terminal.say(where + ": " + Terminal.count(changes.size(), "change") + " waiting");
      table.print();
    }
  }
}
