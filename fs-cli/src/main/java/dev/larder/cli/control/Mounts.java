package dev.larder.cli.control;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.proxy.MountTable;
import dev.larder.proxy.MountTable.Entry;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Finds Larder's mounts in the kernel's table. */
public final class Mounts {
  private Mounts() {}

  /** This user's mounts. */
  public static List<Entry> mine() {
    int uid = uid();
    return MountTable.read().stream()
        .filter(entry -> entry.type().equals(MountTable.TYPE) && entry.ownerUid() == uid)
        .toList();
  }

  /** This user's mounts without bind mounts, which are a mount again. */
  public static List<Entry> distinct() {
    Set<String> devices = new HashSet<>();
    return mine().stream().filter(entry -> devices.add(entry.device())).toList();
  }

  /** The mount around a path that the user typed, or all of theirs if they typed none. */
  public static List<Entry> namedOrAll(@Nullable String typed) {
    return typed == null ? distinct() : List.of(around(UserPaths.absolute(typed)));
  }

  /**
   * The mount that holds {@code path}. It does not touch the mount, which may be dead or waiting.
   */
  public static Entry around(Path path) {
    List<Entry> table = MountTable.read();
    Path resolved = UserPaths.resolved(path, step -> holding(step, table).isPresent());
    return holding(resolved, table)
        .orElseThrow(
            () ->
                new Failure(
                    ExitCode.USAGE,
                    NativeText.text(resolved)
                        + " is not in a Larder mount; 'larder status' lists yours"));
  }

  /** Whether a resolved path lies in one of Larder's mounts. */
  public static boolean isInMount(Path resolved) {
    return holding(resolved, MountTable.read()).isPresent();
  }

  /** The bytes of a resolved path's part below the mount point. */
  public static byte[] inside(Entry mount, Path resolved) {
    Path origin = origin(mount);
    if (!origin.equals(mount.mountPoint())) {
      throw new Failure(
          ExitCode.USAGE,
          mount.mountPoint() + " is a bind mount; name the same files under " + origin);
    }
    return NativeText.bytes(
        NativeText.text(resolved).substring(NativeText.text(mount.mountPoint()).length()));
  }

  /** Where the export's root is mounted. A later entry may be a bind mount of any part of it. */
  public static Path origin(Entry mount) {
    return MountTable.read().stream()
        .filter(entry -> entry.device().equals(mount.device()))
        .findFirst()
        .orElse(mount)
        .mountPoint();
  }

  /** The innermost mount around a resolved path, if that is one of Larder's. */
  static Optional<Entry> holding(Path resolved, List<Entry> table) {
    // The table is in the order of mounting, and the later of two on one point hides the earlier.
    return table.stream()
        .filter(entry -> resolved.startsWith(entry.mountPoint()))
        .reduce((outer, later) -> later.mountPoint().startsWith(outer.mountPoint()) ? later : outer)
        .filter(entry -> entry.type().equals(MountTable.TYPE));
  }

  /** From /proc, which spares a short command the loading of native code. */
  public static int uid() {
    try {
      return (Integer) Files.getAttribute(Path.of("/proc/self/task"), "unix:uid");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
