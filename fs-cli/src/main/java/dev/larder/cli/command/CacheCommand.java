package dev.larder.cli.command;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.Tally;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.MountTable;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.files.CacheUse;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The commands that steer the cache. One path's failure does not stop the others. */
@SuppressWarnings("NullAway.Init")
abstract class CacheCommand extends Subcommand {
  @Parameters(
      arity = "1..*",
      paramLabel = "PATH",
      description = "A file in a mount, or a directory with all below it.")
  List<String> paths;

  /** Acts on one path, and returns the line that says so. */
  abstract String apply(ControlClient control, byte[] path, String typed) throws IOException;

  @Override
  final int run() {
    int exitCode = 0;
    for (String typed : paths) {
      try {
        Path path = UserPaths.resolved(UserPaths.absolute(typed));
        MountTable.Entry mount = Mounts.around(path);
        Terminal.say(apply(new ControlClient(mount), Mounts.inside(mount, path), typed));
      } catch (IOException | RuntimeException e) {
        exitCode = Failure.of(e).report();
      }
    }
    return exitCode;
  }

  static String fetch(ControlClient control, Operation operation, byte[] path) throws IOException {
    try (ProgressMeter meter = new ProgressMeter()) {
      Tally done = control.fetch(operation, path, meter);
      return Terminal.count(done.filesDone(), "file") + ", " + Sizes.format(done.bytesDone());
    }
  }

  @Command(
      name = "prefetch",
      description = {"Fetch files into the cache.", "They can be evicted again like any others."})
  static final class Prefetch extends CacheCommand {
    @Override
    String apply(ControlClient control, byte[] path, String typed) throws IOException {
      return "Fetched " + typed + ": " + fetch(control, Operation.PREFETCH, path);
    }
  }

  @Command(
      name = "pin",
      description = {
        "Fetch files and keep them in the cache.",
        "Returns when they are cached. A pin survives a remount and follows changes on the server. One that cannot fit is refused."
      })
  static final class Pin extends CacheCommand {
    @Option(
        names = "--exclude",
        paramLabel = "PATTERN",
        description = "Leave out what this line of a .gitignore in PATH would. May be repeated.")
    List<String> excludes = new ArrayList<>();

    @Option(names = "--gitignore", description = "Leave out what git ignores.")
    boolean gitignore;

    @Override
    String apply(ControlClient control, byte[] path, String typed) throws IOException {
      List<String> patterns =
          excludes.stream().map(each -> new String(NativeText.bytes(each), ISO_8859_1)).toList();
      PinnedPath pin = new PinnedPath(RemotePath.of(path), patterns, gitignore);
      // A mount of an older release knows only the plain operation.
      String fetched =
          pin.isWhole()
              ? fetch(control, Operation.PIN, path)
              : fetch(control, Operation.PIN_WITH_RULES, Sealed.seal(pin));
      return "Pinned " + typed + ": " + fetched;
    }
  }

  @Command(name = "unpin", description = "Let pinned files be evicted again.")
  static final class Unpin extends CacheCommand {
    @Override
    String apply(ControlClient control, byte[] path, String typed) throws IOException {
      control.call(Operation.UNPIN, path, String.class);
      return "Unpinned " + typed;
    }
  }

  @Command(
      name = "evict",
      description = {
        "Drop files from the cache.",
        "Open, unsent and pinned files stay. Nothing changes on the server."
      })
  static final class Evict extends CacheCommand {
    @Override
    String apply(ControlClient control, byte[] path, String typed) throws IOException {
      long freed = control.call(Operation.EVICT, path, Long.class);
      return "Evicted "
          + typed
          + ": "
          + Sizes.format(freed)
          + " freed"
          + whatStays(control, path, freed);
    }

    private static String whatStays(ControlClient control, byte[] path, long freed)
        throws IOException {
      CacheUse use;
      try {
        use = control.call(Operation.CACHE_USE, path, CacheUse.class);
      } catch (Failure olderMount) {
        return "";
      }
      List<String> kept = new ArrayList<>();
      if (use.pinnedFiles() > 0) {
        kept.add(Terminal.count(use.pinnedFiles(), "pinned file") + " (see 'larder pins')");
      }
      if (use.busyFiles() > 0) {
        kept.add(Terminal.count(use.busyFiles(), "open or unsent file"));
      }
      if (kept.isEmpty()) {
        return freed == 0 ? ", since none of it was cached" : "";
      }
      return "; kept " + String.join(" and ", kept);
    }
  }
}
