package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The kernel's list of mounts. Reading it touches no mount, so a dead one cannot block it. */
final class MountTable {
  private static final Pattern OCTAL_ESCAPE = Pattern.compile("\\\\([0-7]{3})");

  private MountTable() {}

  /** The mount points at or below {@code directory}, the newest first. */
  static List<Path> under(Path directory) {
    List<Path> found = new ArrayList<>();
    for (String line : read().split("\n")) {
      String point = unescape(line.split(" ")[1]);
      if ((point + "/").startsWith(directory + "/")) {
        found.add(0, Path.of(point));
      }
    }
    return found;
  }

  private static String read() {
    try {
      return new String(Files.readAllBytes(Path.of("/proc/self/mounts")), StandardCharsets.UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static String unescape(String field) {
    return OCTAL_ESCAPE
        .matcher(field)
        .replaceAll(
            code ->
                Matcher.quoteReplacement(Character.toString(Integer.parseInt(code.group(1), 8))));
  }
}
