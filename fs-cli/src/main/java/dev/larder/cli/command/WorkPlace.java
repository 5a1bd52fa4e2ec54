package dev.larder.cli.command;

import dev.larder.cli.caches.FoundCache;
import dev.larder.cli.caches.RunningMount;
import dev.larder.cli.caches.StoppedMount;
import dev.larder.cli.caches.WorkSource;
import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.input.Locations;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.proxy.MountTable;
import dev.larder.proxy.cache.CacheContents;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The arguments that name a mount or a cache, and the finding of it. */
final class WorkPlace {
  @Parameters(
      arity = "0..1",
      paramLabel = "DIR",
      description = "Any path inside a mount, or the mount point of one that is not running.")
  @Nullable String directory;

  @Option(
      names = "--cache-dir",
      paramLabel = "CACHE",
      description = "A cache directory, in place of DIR. It needs no mount and no server.")
  @Nullable Path cache;

  boolean isGiven() {
    return directory != null || cache != null;
  }

  WorkSource open() throws IOException {
    if (cache != null) {
      Path wanted = UserPaths.resolved(cache);
      for (RunningMount mount : running()) {
        if (cacheOf(mount).equals(wanted)) {
          return mount;
        }
      }
      return stopped(wanted);
    } else if (directory == null) {
      throw new Failure(ExitCode.USAGE, "give a mount's directory, or --cache-dir CACHE");
    }
    Path path = UserPaths.absolute(directory);
    MountTable.Entry mount;
    try {
      mount = Mounts.around(path);
    } catch (Failure notMounted) {
      Path point = UserPaths.resolved(path);
      return stopped(
          isCache(point) ? point : leftAt(point).orElseThrow(() -> withHint(notMounted)));
    }
    ControlClient control = new ControlClient(mount);
    Optional<Path> left = control.isAlive() ? Optional.empty() : leftAt(Mounts.origin(mount));
    return left.isPresent() ? stopped(left.get()) : new RunningMount(mount, control);
  }

  /**
   * The user's running mounts, and the default caches in which others have left a journal. One that
   * fails is reported, and decides the exit code.
   */
  static int forAll(SourceUser user) throws IOException {
    int exitCode = 0;
    Set<Path> seen = new HashSet<>();
    for (RunningMount mount : running()) {
      if (seen.add(cacheOf(mount))) {
        exitCode = Math.max(exitCode, tryWith(() -> mount, user));
      }
    }
    for (Path home : Locations.cacheHomes()) {
      for (String name : Objects.requireNonNullElse(home.toFile().list(), new String[0])) {
        Path left = UserPaths.resolved(home.resolve(name));
        if (isCache(left) && seen.add(left)) {
          NativeLibraries.require();
          if (new CacheContents(left).hasJournal()) {
            exitCode = Math.max(exitCode, tryWith(() -> stopped(left), user));
          }
        }
      }
    }
    return exitCode;
  }

  private static int tryWith(Supplier<WorkSource> opener, SourceUser user) {
    try (WorkSource source = opener.get()) {
      user.use(source);
      return 0;
    } catch (IOException | RuntimeException e) {
      return Failure.of(e).report();
    }
  }

  /** Does something with each source. */
  interface SourceUser {
    void use(WorkSource source) throws IOException;
  }

  private static Optional<Path> leftAt(Path mountPoint) {
    NativeLibraries.require();
    List<FoundCache> caches = FoundCache.of(mountPoint);
    List<Path> withWork =
        caches.stream()
            .filter(it -> it.contents().holdsUnsentWork())
            .map(FoundCache::directory)
            .toList();
    if (withWork.size() > 1) {
      throw new Failure(
          ExitCode.USAGE,
          "several caches of this mount point hold unsent work; name one with --cache-dir: "
              + withWork.stream().map(Terminal::quoted).collect(Collectors.joining(", ")));
    }
    return withWork.stream()
        .findFirst()
        .or(
            () ->
                caches.stream()
                    .filter(it -> it.contents().export().isPresent())
                    .findFirst()
                    .map(FoundCache::directory));
  }

  private static WorkSource stopped(Path cache) {
    NativeLibraries.require();
    return new StoppedMount(cache);
  }

  private static List<RunningMount> running() throws IOException {
    List<RunningMount> running = new ArrayList<>();
    for (MountTable.Entry mount : Mounts.mine()) {
      ControlClient control = new ControlClient(mount);
      if (control.isAlive()) {
        running.add(new RunningMount(mount, control));
      }
    }
    return running;
  }

  // A mount that does not answer must not keep anyone from the work in another cache.
  private static Path cacheOf(RunningMount mount) {
    try {
      return UserPaths.resolved(Path.of(mount.control().status().cache().directory()));
    } catch (IOException | Failure e) {
      return mount.place();
    }
  }

  private static boolean isCache(Path path) {
    return Files.isRegularFile(path.resolve("lock"))
        && Files.isDirectory(path.resolve("work"))
        && Files.isDirectory(path.resolve("data"));
  }

  private static Failure withHint(Failure cause) {
    return new Failure(
        cause.code(), cause.line() + ", and --cache-dir CACHE reads a cache without one");
  }
}
