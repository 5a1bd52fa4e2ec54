package dev.larder.cli.input;

import dev.larder.protocol.SetupException;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.List;

/** Where Larder keeps things when no flag says otherwise, and where it refuses to keep them. */
public final class Locations {
  private static final int LONGEST_LABEL = 40;

  private Locations() {}

  /** One key for all servers and mounts of a user, so that on one machine no flag is needed. */
  public static Path keyFile() {
    return base("XDG_CONFIG_HOME", ".config").resolve("key");
  }

  public static Path stateDirectory(Path export) {
    return state().resolve("exports").resolve(name(export, ""));
  }

  /** The note that tells other commands how {@code export} was last served. */
  public static Path serverNote(Path export) {
    return serverNotes().resolve(name(export, ""));
  }

  public static Path serverNotes() {
    return state().resolve("servers");
  }

  /** Where the first release kept every cache. A mount now chooses among {@link #cacheHomes}. */
  public static Path cacheDirectory(Path mountPoint, String server) {
    return cacheHome().resolve(cacheName(mountPoint, server));
  }

  public static Path cacheHome() {
    return base("XDG_CACHE_HOME", ".cache");
  }

  /** For the caches of mounts that write back, out of the way of programs that clean caches. */
  public static Path lastingCacheHome() {
    return state().resolve("caches");
  }

  public static List<Path> cacheHomes() {
    return List.of(lastingCacheHome(), cacheHome());
  }

  public static String cacheName(Path mountPoint, String server) {
    return name(mountPoint, server);
  }

  /** Whether {@link #cacheName} can give this name for the mount point. */
  public static boolean hasLabelOf(String name, Path mountPoint) {
    return name.matches(label(mountPoint) + "-[0-9a-f]{12}");
  }

  /** For what loses a conflict where the server keeps no history. */
  public static Path resolvedHome() {
    return state().resolve("resolved");
  }

  public static Path logFile(Path mountPoint) {
    return state().resolve("logs").resolve(name(mountPoint, "") + ".log");
  }

  /**
   * Refuses {@code inner} if it lies in {@code outer}. Both are resolved paths.
   *
   * @param fix what the user can do, such as "choose another with --cache-dir"
   */
  public static void requireOutside(
      String innerRole, Path inner, String outerRole, Path outer, String fix) {
    if (inner.startsWith(outer)) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          "the "
              + innerRole
              + " "
              + inner
              + " is inside the "
              + outerRole
              + " "
              + outer
              + "; "
              + fix);
    }
  }

  private static Path state() {
    return base("XDG_STATE_HOME", ".local/state");
  }

  private static Path base(String variable, String inHome) {
    String value = NativeText.variable(variable);
    // The XDG specification says to ignore a relative path.
    Path base =
        value != null && value.startsWith("/")
            ? NativeText.path(value)
            : UserPaths.home().resolve(inHome);
    return UserPaths.resolved(base.resolve("larder"));
  }

  /** The last name of {@code path} for people, then a hash that makes it unique. */
  private static String name(Path path, String qualifier) {

    try {
      byte[] hash =
          MessageDigest.getInstance("SHA-256")
              .digest(NativeText.bytes(NativeText.text(path) + "\0" + qualifier));
      return label(path) + "-" + HexFormat.of().formatHex(hash, 0, 6);
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError("every JDK has SHA-256", e);
    }
  }

  private static String label(Path path) {
    String last = path.getNameCount() == 0 ? "root" : String.valueOf(path.getFileName());
    String label = last.replaceAll("[^A-Za-z0-9_]+", "_");
    return label.substring(0, Math.min(label.length(), LONGEST_LABEL));
  }
}
