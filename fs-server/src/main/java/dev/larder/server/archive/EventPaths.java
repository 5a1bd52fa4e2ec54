package dev.larder.server.archive;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import java.util.List;

/**
 * Paths as the log has them: one char for each byte, and a slash before each name, so the export's
 * root is empty. A long log would not fit in memory as {@link RemotePath}s.
 */
public final class EventPaths {
  private EventPaths() {}

  public static String of(RemotePath path) {
    return path.isRoot() ? "" : "/" + text(path.bytes());
  }

  public static RemotePath remote(String path) {
    return RemotePath.of(bytes(path));
  }

  static String text(byte[] bytes) {
    return new String(bytes, ISO_8859_1);
  }

  public static byte[] bytes(String text) {
    return text.getBytes(ISO_8859_1);
  }

  static String child(RemotePath directory, Name name) {
    return of(directory) + "/" + text(name.bytes());
  }

  static String parent(String path) {
    return path.substring(0, Math.max(0, path.lastIndexOf('/')));
  }

  static String last(String path) {
    return path.substring(path.lastIndexOf('/') + 1);
  }

  static List<String> names(String path) {
    return path.isEmpty() ? List.of() : List.of(path.substring(1).split("/", -1));
  }

  /** Whether it is {@code top}, or below that. */
  public static boolean isWithin(String path, String top) {
    return path.startsWith(top)
        && (path.length() == top.length() || path.charAt(top.length()) == '/');
  }
}
