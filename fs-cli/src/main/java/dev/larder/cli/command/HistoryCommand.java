package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.text.Diff;
import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.HistoryReply;
import dev.larder.protocol.wire.HistoryReply.OldVersion;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.proxy.MountTable;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.ZoneId;
import java.time.format.DateTimeFormatter;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "history",
    description = {
      "List what mounts have deleted or overwritten.",
      "Each line is a version, with the time and the author of the change that ended it. 'larder restore' puts files back."
    })
final class HistoryCommand extends Subcommand {
  /** A line of {@code --json}. */
  private record Row(
      String id,
      String time,
      String change,
      String path,
      @Nullable String renamedTo,
      String type,
      long size,
      String mode,
      String mtime,
      String by,
      boolean kept) {}

  /** Both sides of a comparison are in memory. */
  private static final long LARGEST_DIFF = 32 << 20;

  @Parameters(
      arity = "0..1",
      paramLabel = "PATH",
      description = "A file or a tree in a mount, also one that is gone (default: this directory).")
  @Nullable String typed;

  @Option(names = "--json", description = "Print the list as JSON.")
  boolean json;

  @Option(names = "--show", paramLabel = "ID", description = "Print that version.")
  @Nullable String show;

  @Option(names = "--diff", paramLabel = "ID", description = "Compare that version with today's.")
  @Nullable String diff;

  @Option(
      names = "--purge",
      description = "Delete all history of PATH for good, as after a leaked secret.")
  boolean purge;

  @Override
  int run() throws IOException {
    requireAtMostOne("--json, --show, --diff and --purge", json, show != null, diff != null, purge);
    if (purge && typed == null) {
      throw new Failure(ExitCode.USAGE, "--purge needs a PATH");
    }
    PathInMount place = place();
    if (show != null) {
      read(place.control(), show, Terminal.OUT, Long.MAX_VALUE);
    } else if (diff != null) {
      diff(place, diff);
    } else if (purge) {
      int count = place.control().ask(new HistoryRequest.Purge(place.path())).versions();
      Terminal.say("Purged " + Terminal.count(count, "version") + " of " + typed);
    } else {
      list(place);
    }
    if (Terminal.OUT.checkError()) {
      throw new Failure(ExitCode.FAILED, "cannot write all of the output");
    }
    return 0;
  }

  private PathInMount place() {
    try {
      return PathInMount.of(typed != null ? typed : ".");
    } catch (Failure notInMount) {
      List<MountTable.Entry> mounts = Mounts.distinct();
      if (typed != null || mounts.size() != 1) {
        throw notInMount;
      }
      return new PathInMount(mounts.get(0), RemotePath.ROOT);
    }
  }

  private void list(PathInMount place) throws IOException {
    List<OldVersion> entries = new ArrayList<>();
    HistoryReply.VersionList page;
    do {
      long before = entries.isEmpty() ? Long.MAX_VALUE : entries.get(entries.size() - 1).time();
      page = place.control().ask(new HistoryRequest.ListVersions(place.path(), before));
      entries.addAll(page.entries());
    } while (page.hasMore() && !page.entries().isEmpty());
    if (json) {
      Terminal.OUT.println(
          Json.writeWithoutNulls(entries.stream().map(HistoryCommand::rowOf).toList()));
    } else {
      print(entries);
      Terminal.say(
          "History takes %s of %s, and keeps changes for %s."
              .formatted(
                  Sizes.format(page.used()),
                  Sizes.format(page.limit()),
                  describe(Duration.ofNanos(page.age()))));
    }
    if (!page.isOn()) {
      Terminal.complain("history is turned off here; --history on turns it on");
    }
  }

  private static void print(List<OldVersion> entries) {
    if (entries.isEmpty()) {
      Terminal.say("No versions.");
      return;
    }
    Table table = new Table("ID", "TIME", "CHANGE", "SIZE", "BY", "PATH");
    for (OldVersion entry : entries) {
      Row row = rowOf(entry);
      table.add(
          row.id,
          localTime(entry.time()),
          row.change.replace('_', ' '),
          !row.kept ? "not kept" : row.type.equals("file") ? Sizes.format(row.size) : row.type,
          row.by,
          row.renamedTo == null ? row.path : row.path + " -> " + row.renamedTo);
    }
    table.print();
    Terminal.say("");
    Terminal.say("To go back to just before a change: larder restore PATH --at TIME");
  }

  static String localTime(long nanos) {
    return DateTimeFormatter.ofPattern("uuuu-MM-dd HH:mm:ss", Locale.ROOT)
        .format(Instant.EPOCH.plusNanos(nanos).atZone(ZoneId.systemDefault()));
  }

  private static String describe(Duration age) {
    return age.toSeconds() % 86_400 == 0 && age.toDays() > 0
        ? Terminal.count(age.toDays(), "day")
        : age.toString().substring(2).toLowerCase(Locale.ROOT);
  }

  private static Row rowOf(OldVersion entry) {
    return new Row(
        Long.toString(entry.time(), Character.MAX_RADIX),
        Instant.EPOCH.plusNanos(entry.time()).toString(),
        entry.ending().name().toLowerCase(Locale.ROOT),
        entry.path().toString(),
        entry.renamedTo().map(RemotePath::toString).orElse(null),
        switch (entry.mode() & Mode.TYPE) {
          case Mode.FILE -> "file";
          case Mode.DIRECTORY -> "directory";
          case Mode.SYMLINK -> "symlink";
          default -> "special";
        },
        entry.size(),
        String.format("%04o", entry.mode() & Mode.PERMISSIONS),
        Instant.EPOCH.plusNanos(entry.mtime()).toString(),
        entry.author(),
        entry.isKept());
  }

  private static OldVersion read(ControlClient control, String id, OutputStream out, long most)
      throws IOException {
    long time;
    try {
      time = Long.parseLong(id, Character.MAX_RADIX);
    } catch (NumberFormatException e) {
      throw new Failure(ExitCode.USAGE, "'" + id + "' is no id; 'larder history' lists them");
    }
    for (long offset = 0; ; ) {
      HistoryReply.VersionPart part = control.ask(new HistoryRequest.ReadVersion(time, offset));
      requireComparable(part.entry().size(), most);
      out.write(part.data());
      offset += part.data().length;
      if (part.data().length == 0 || offset >= part.entry().size()) {
        return part.entry();
      }
    }
  }

  private static void requireComparable(long size, long most) {
    if (size > most) {
      throw new Failure(
          ExitCode.FAILED, "it is too large to compare; pipe --show into diff or cmp instead");
    }
  }

  private static void diff(PathInMount place, String id) throws IOException {
    ByteArrayOutputStream old = new ByteArrayOutputStream();
    OldVersion entry = read(place.control(), id, old, LARGEST_DIFF);
    // The file may have been renamed since, and the user then names it as it is now.
    boolean namesFile = Files.isRegularFile(place.local(place.path()), LinkOption.NOFOLLOW_LINKS);
    RemotePath path = namesFile ? place.path() : entry.path();
    Path file = place.local(path);
    byte[] now = {};
    String label = path.toString();
    if (Files.isSymbolicLink(file)) {
      try (Fd link = Fd.open(file, Posix.O_PATH | Posix.O_NOFOLLOW)) {
        now = Inodes.readLink(link);
      }
    } else if (Files.isRegularFile(file)) {
      requireComparable(Files.size(file), LARGEST_DIFF);
      now = Files.readAllBytes(file);
    } else {
      label = "/dev/null";
    }
    Diff.write(
        Terminal.OUT, entry.path() + "\t" + localTime(entry.time()), old.toByteArray(), label, now);
  }
}
