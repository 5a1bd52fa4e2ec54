package dev.larder.cli.command;

import static java.util.Objects.requireNonNull;

import dev.larder.cli.caches.KeptFiles;
import dev.larder.cli.caches.WorkSource;
import dev.larder.cli.control.KeptReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.conflicts.Companions;
import java.io.IOException;
import java.nio.file.DirectoryNotEmptyException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

@Command(
    name = "recover",
    description = {
      "List, restore or discard conflicts and unpublished work.",
      "A conflict is a version that met another. Unpublished work was never closed, or its close failed. Without a running mount, it also lists the files that wait to be sent."
    })
final class RecoverCommand extends Subcommand {

  @Mixin WorkPlace place = new WorkPlace();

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

  @Option(
      names = "--extract",
      paramLabel = "NEW_DIR",
      description = "Copy every item with content into a new directory, and forget none.")
  @Nullable String extract;

  @Override
  int run() throws IOException {
    requireAtMostOne(
        "--json, --restore, --discard and --extract",
        json,
        restore != null,
        discard != null,
        extract != null);
    if (destination != null && restore == null) {
      throw new Failure(ExitCode.USAGE, "--to needs --restore ID");
    }
    try (WorkSource source = place.open()) {
      if (restore != null) {
        restore(source, find(source, restore));
      } else if (discard != null) {
        discard(source, find(source, discard));
      } else if (extract != null) {
        extract(source, UserPaths.absolute(extract));
      } else {
        list(source);
      }
    }
    return 0;
  }

  private void list(WorkSource source) throws IOException {
    List<KeptReport> items = source.kept();
    if (json) {
      Terminal.OUT.println(Json.writeWithoutNulls(items));
    } else if (items.isEmpty()) {
      Terminal.say("Nothing is kept.");
    } else {
      Table table = new Table("ID", "KIND", "SIZE", "TIME", "PATH", "REASON");
      items.forEach(
          it ->
              table.add(
                  it.id(), it.kind(), Sizes.format(it.size()), it.time(), it.path(), reasonOf(it)));
      table.print();
      Terminal.say("");
      Terminal.say(
          "For each: larder recover " + source.arguments() + " --restore ID, or --discard ID");
      if (items.stream().anyMatch(item -> item.copy() != null)) {
        Terminal.say(
            "A conflict copy is an ordinary file: renaming or deleting it settles it too.");
      }
      if (items.stream().anyMatch(KeptReport::isPending)) {
        Terminal.say("To copy all: larder recover " + source.arguments() + " --extract NEW_DIR");
      }
    }
    source
        .gap()
        .ifPresent(
            why ->
                Terminal.complain(
                    "the server's conflicts may be missing from this list, since " + why));
  }

  private static String reasonOf(KeptReport item) {
    if (item.machine() == null) {
      return item.reason();
    }
    return item.reason()
        + (item.copy() == null
            ? "; the change was made on " + item.machine()
            : "; the version of " + item.machine() + " is " + item.copy());
  }

  private static KeptReport find(WorkSource source, String id) throws IOException {
    return source.kept().stream()
        .filter(item -> item.id().equals(id))
        .findFirst()
        .orElseThrow(() -> KeptReport.unknown(id));
  }

  private void restore(WorkSource source, KeptReport item) throws IOException {
    if (item.machine() == null && !item.hasContent()) {
      throw new Failure(
          ExitCode.USAGE,
          item.id()
              + " has no content to restore ("
              + item.reason()
              + "); leave it, or use --discard");
    }
    Path target =
        destination != null
            ? UserPaths.absolute(destination)
            : KeptFiles.beside(
                mounted(source, "name the new file with --to"),
                source.pathOf(item.id()),
                item.id());
    String shown = NativeText.text(target);
    for (String suffix : Stream.concat(Stream.of(""), Companions.WITH_DATA.stream()).toList()) {
      if (Files.exists(withSuffix(target, suffix), LinkOption.NOFOLLOW_LINKS)) {
        throw new Failure(ExitCode.USAGE, shown + suffix + " exists; name a new file with --to");
      }
    }
    try {
      if (item.copy() == null) {
        new KeptFiles(source).write(item, target);
      } else {
        moveCopy(source, item, target);
      }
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
    Terminal.say("Restored " + item.id() + " to " + shown);
    if (!item.isPending()) {
      forget(source, item);
    }
  }

  private static void moveCopy(WorkSource source, KeptReport item, Path target) throws IOException {
    Path copy = copyOf(source, item);
    Map<Path, Path> targets = new LinkedHashMap<>();
    for (String suffix : Companions.WITH_DATA) {
      if (Files.exists(withSuffix(copy, suffix))) {
        targets.put(withSuffix(copy, suffix), withSuffix(target, suffix));
      }
    }
    targets.put(copy, target);
    Object device = Files.getAttribute(requireNonNull(target.getParent()), "unix:dev");
    // A crash between two renames would part a database from its journal.
    boolean isOneRename =
        targets.size() == 1 && device.equals(Files.getAttribute(copy, "unix:dev"));
    if (isOneRename || !Files.isRegularFile(copy, LinkOption.NOFOLLOW_LINKS)) {
      Files.move(copy, target);
    } else {
      KeptFiles.moveByCopying(targets);
    }
  }

  private static void discard(WorkSource source, KeptReport item) throws IOException {
    if (item.copy() != null) {
      Path copy = copyOf(source, item);
      try {
        Files.deleteIfExists(copy);
      } catch (DirectoryNotEmptyException e) {
        throw new Failure(
            ExitCode.FAILED,
            NativeText.text(copy) + " is a directory with files; delete or rename it yourself");
      }
      for (String suffix : Companions.WITH_DATA) {
        if (Files.exists(withSuffix(copy, suffix))) {
          Files.delete(withSuffix(copy, suffix));
        }
      }
    }
    forget(source, item);
    Terminal.say("Discarded " + item.id());
  }

  // The mount may have noticed by itself that a conflict copy has gone.
  private static void forget(WorkSource source, KeptReport item) throws IOException {
    if (item.copy() == null || source.kept().contains(item)) {
      source.discard(item.id());
    }
  }

  private static void extract(WorkSource source, Path directory) throws IOException {
    String shown = NativeText.text(directory);
    try {
      Terminal.say(
          "Copied "
              + Terminal.count(new KeptFiles(source).extract(directory), "file")
              + " to "
              + shown);
    } catch (FileAlreadyExistsException e) {
      throw new Failure(ExitCode.USAGE, shown + " exists; name a new directory");
    }
  }

  private static Path copyOf(WorkSource source, KeptReport item) throws IOException {
    Path root = mounted(source, "a conflict copy is in the export, so mount that");
    return NativeText.below(root, source.pathOf(item.id()));
  }

  private static Path mounted(WorkSource source, String otherwise) {
    return source
        .mounted()
        .orElseThrow(() -> new Failure(ExitCode.USAGE, "the mount is not running; " + otherwise));
  }

  private static Path withSuffix(Path file, String suffix) {
    return NativeText.path(NativeText.text(file) + suffix);
  }
}
