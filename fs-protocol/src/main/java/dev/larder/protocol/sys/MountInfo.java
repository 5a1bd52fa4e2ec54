package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * One line of {@code mountinfo}. Reading it touches no mount. Texts have one char for each byte.
 *
 * @param device "major:minor"
 * @param root the directory or file of the filesystem that shows at {@code point}
 * @param options those of the filesystem, which all its mounts share
 */
public record MountInfo(
    String id,
    String device,
    String root,
    String point,
    String type,
    String source,
    String options) {
  public static final Path OWN = Path.of("/proc/self/mountinfo");

  private static final Pattern ESCAPE = Pattern.compile("\\\\([0-7]{3})");

  /** This process's mounts, in the order in which they were made. */
  public static List<MountInfo> read() {
    return read(OWN);
  }

  public static List<MountInfo> read(Path table) {
    try {
      return parse(Files.readString(table, ISO_8859_1));
    } catch (IOException e) {
      throw new FsException(Errno.EIO, "cannot read " + table + ": " + e.getMessage());
    }
  }

  static List<MountInfo> parse(String table) {
    List<MountInfo> mounts = new ArrayList<>();
    for (String line : table.split("\n", -1)) {
      List<String> words = List.of(line.split(" ", -1));
      // Any number of optional fields comes before the dash.
      int dash = words.indexOf("-");
      if (dash > 4 && dash + 3 < words.size()) {
        mounts.add(
            new MountInfo(
                words.get(0),
                words.get(2),
                unescape(words.get(3)),
                unescape(words.get(4)),
                unescape(words.get(dash + 1)),
                unescape(words.get(dash + 2)),
                words.get(dash + 3)));
      }
    }
    return mounts;
  }

  /** The mount through which a file was opened; empty if that has been detached. */
  public static Optional<MountInfo> of(Fd file) {
    try (Stream<String> lines =
        Files.lines(Path.of("/proc/self/fdinfo/" + file.number()), ISO_8859_1)) {
      return lines
          .filter(line -> line.startsWith("mnt_id:"))
          .map(line -> line.substring(line.indexOf(':') + 1).strip())
          .findFirst()
          .flatMap(id -> read().stream().filter(mount -> mount.id.equals(id)).findFirst());
    } catch (IOException | UncheckedIOException | FsException unreadable) {
      return Optional.empty();
    }
  }

  /** As {@link Stat#filesystem} has it. */
  public long filesystem() {
    String[] parts = device.split(":", -1);
    return Stat.deviceOf(Long.parseLong(parts[0]), Long.parseLong(parts[1]));
  }

  public List<String> optionList() {
    return List.of(options.split(",", -1));
  }

  private static String unescape(String field) {
    return ESCAPE
        .matcher(field)
        .replaceAll(
            escape ->
                Matcher.quoteReplacement(Character.toString(Integer.parseInt(escape.group(1), 8))));
  }
}
