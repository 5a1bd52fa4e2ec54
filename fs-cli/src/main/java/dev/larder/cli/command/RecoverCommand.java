package dev.larder.cli.command;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardOpenOption.CREATE_NEW;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.KeptReport;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.Problem;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "recover",
    description = {
      "List, restore or discard conflicts and unpublished work.",
      "A conflict is a version that another close replaced unseen. Unpublished work was never closed, or its close failed."
    })
@SuppressWarnings("NullAway.Init")
final class RecoverCommand extends Subcommand {
  private static final int LONGEST_NAME = 255;

  @Parameters(paramLabel = "DIR", description = "Any path inside a mount.")
  String directory;

  @Option(names = "--json", description = "Print the list as JSON.")
  boolean json;

  @Option(
      names = "--restore",
      paramLabel = "ID",
      description = "Write the item to a new file, then forget it.")
  @Nullable String restore;

  @Option(
      names = "--to",
      paramLabel = "PATH",
      description =
          "That file (default: NAME.recovered-ID beside the original). Nothing is overwritten.")
  @Nullable String destination;

  @Option(names = "--discard", paramLabel = "ID", description = "Delete the item for good.")
  @Nullable String discard;

  @Override
  int run() throws IOException {
    if (Stream.of(json, restore != null, discard != null).filter(given -> given).count() > 1) {
      throw new Failure(ExitCode.USAGE, "give only one of --json, --restore and --discard");
    }
    if (destination != null && restore == null) {
      throw new Failure(ExitCode.USAGE, "--to needs --restore ID");
    }
    MountTable.Entry mount = Mounts.around(UserPaths.absolute(directory));
    ControlClient control = new ControlClient(mount);
    if (restore != null) {
      restore(control, Mounts.origin(mount), restore);
    } else if (discard != null) {
      control.call(Operation.DISCARD_KEPT, NativeText.bytes(discard), String.class);
      Terminal.say("Discarded " + discard);
    } else {
      list(control, mount.mountPoint());
    }
    return 0;
  }

  private void list(ControlClient control, Path mountPoint) throws IOException {
    KeptReport[] items = control.call(Operation.LIST_KEPT, KeptReport[].class);
    if (json) {
      Terminal.OUT.println(Json.write(items));
    } else if (items.length == 0) {
      Terminal.say("Nothing is kept.");
    } else {
      Table table = new Table("ID", "KIND", "SIZE", "TIME", "PATH", "REASON");
      for (KeptReport item : items) {
        table.add(
            item.id(),
            item.kind(),
            Sizes.format(item.size()),
            item.time(),
            item.path(),
            item.reason());
      }
      table.print();
      Terminal.say("");
      Terminal.say(
          "For each: larder recover "
              + Terminal.quoted(mountPoint)
              + " --restore ID, or --discard ID");
    }
    StatusReport status = control.status();
    if (!status.connected()) {
      Problem problem = status.problem();
      Terminal.complain(
          "the server's conflicts may be missing from this list, since "
              + (problem != null && problem.isRefusal() ? problem.message() : "it is unreachable"));
    }
  }

  private void restore(ControlClient control, Path mountPoint, String id) throws IOException {
    byte[] idBytes = NativeText.bytes(id);
    String original = NativeText.decode(control.call(Operation.LOCATE_KEPT, idBytes, byte[].class));
    Path target =
        destination != null ? UserPaths.absolute(destination) : beside(mountPoint, original, id);
    String shown = NativeText.text(target);
    try {
      write(control, idBytes, target);
    } catch (FileAlreadyExistsException e) {
      throw new Failure(ExitCode.USAGE, shown + " exists; name a new file with --to");
    } catch (IOException e) {
      throw new Failure(
          ExitCode.FAILED,
          "cannot write "
              + shown
              + " ("
              + Failure.reason(e)
              + "); the item is still kept, so try another place with --to");
    }
    Terminal.say("Restored " + id + " to " + shown);
    for (KeptReport item : control.call(Operation.LIST_KEPT, KeptReport[].class)) {
      if (item.id().equals(id) && !item.whole()) {
        Terminal.complain(
            "the cache may not have had all of this file, so check it: " + item.reason());
      }
    }
    control.call(Operation.DISCARD_KEPT, idBytes, String.class);
  }

  /** Returns when the file is durable, because the only other copy is discarded next. */
  private static void write(ControlClient control, byte[] id, Path target) throws IOException {
    FileChannel file = FileChannel.open(target, CREATE_NEW, WRITE);
    try (file) {
      try {
        control.readKept(id, Channels.newOutputStream(file));
        file.force(true);
      } catch (IOException | RuntimeException e) {
        // Before the close, which in a mount would publish the part that was written.
        Files.deleteIfExists(target);
        throw e;
      }
    }
    try (FileChannel parent = FileChannel.open(requireNonNull(target.getParent()), READ)) {
      parent.force(true);
    }
  }

  /** In the original's directory, or the nearest one above it that still exists. */
  private static Path beside(Path mountPoint, String original, String id) {
    int slash = original.lastIndexOf('/') + 1;
    Path parent = NativeText.path(NativeText.text(mountPoint) + "/" + original.substring(0, slash));
    while (!parent.equals(mountPoint) && !Files.isDirectory(parent, NOFOLLOW_LINKS)) {
      parent = requireNonNull(parent.getParent());
    }
    return NativeText.path(
        NativeText.text(parent) + "/" + recoveredName(original.substring(slash), id));
  }

  /** NAME.recovered-ID, with NAME cut short if the whole would be too long for a file name. */
  static String recoveredName(String name, String id) {
    String suffix = ".recovered-" + id;
    String stem = name;
    while (!stem.isEmpty() && NativeText.bytes(stem + suffix).length > LONGEST_NAME) {
      stem = stem.substring(0, stem.offsetByCodePoints(stem.length(), -1));
    }
    return stem + suffix;
  }
}
