package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.PinReport;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "pins", description = "List what is pinned, and how much of it is cached.")
final class PinsCommand extends Subcommand {
  @Parameters(
      arity = "0..1",
      paramLabel = "DIR",
      description = "Any path inside a mount (default: all your mounts).")
  @Nullable String directory;

  @Option(names = "--json", description = "Print the list as JSON.")
  boolean json;

  @Override
  int run() {
    List<MountTable.Entry> mounts = Mounts.namedOrAll(directory);
    List<PinReport> pins = new ArrayList<>();
    int exitCode = 0;

    for (MountTable.Entry mount : mounts) {
      try {
        pins.addAll(List.of(new ControlClient(mount).call(Operation.LIST_PINS, PinReport[].class)));
      } catch (IOException | RuntimeException e) {
        exitCode = Failure.of(e).report();
      }
    }
    if (json) {
      Terminal.OUT.println(Json.write(pins));
    } else if (!pins.isEmpty()) {
      Table table = new Table("FILES", "SIZE", "CACHED", "PATH");
      pins.forEach(pin -> add(table, pin));
      table.print();
    } else if (exitCode == 0) {
      Terminal.say("Nothing is pinned.");
    }
    return exitCode;
  }

  private static void add(Table table, PinReport pin) {
    String path = pin.mountPoint() + (pin.path().equals(".") ? "" : "/" + pin.path());
    path += pin.gitignore() ? " --gitignore" : "";
    for (String pattern : pin.exclude()) {
      path += " --exclude " + Terminal.quoted(pattern);
    }
    if (pin.error() != null) {
      table.add("-", "-", "-", path + " (" + pin.error() + ")");
    } else {
      String cached =
          pin.cachedFiles() == pin.files() ? "all" : Terminal.count(pin.cachedFiles(), "file");
      table.add(Long.toString(pin.files()), Sizes.format(pin.bytes()), cached, path);
    }
  }
}
