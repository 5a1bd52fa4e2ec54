package dev.larder.proxy;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** This process's mounts, from {@code mountinfo}. Reading it touches none of them. */
public final class MountTable {
  public static final String TYPE = "fuse.larder";

  /**
   * One mount.
   *
   * @param device "major:minor"
   * @param ownerUid the user who made a FUSE mount; -1 for other kinds
   */
  public record Entry(Path mountPoint, String device, String type, int ownerUid) {}

  private static final Pattern ESCAPE = Pattern.compile("\\\\([0-7]{3})");
  private static final Pattern OWNER = Pattern.compile("(?:^|,)user_id=([0-9]{1,9})(?:,|$)");

  private MountTable() {}

  /** In the order in which they were mounted. */
  public static List<Entry> read() {
    return List.copyOf(byId().values());
  }

  /** What each device was mounted from, as {@code findmnt} shows it. */
  public static Map<String, String> sourcesByDevice() {
    Map<String, String> sources = new HashMap<>();
    lines()
        .forEach(words -> sources.put(words.get(2), unescape(words.get(words.indexOf("-") + 2))));
    return sources;
  }

  static Map<String, Entry> byId() {
    Map<String, Entry> entries = new LinkedHashMap<>();
    for (List<String> words : lines()) {
      int dash = words.indexOf("-");
      Matcher owner = OWNER.matcher(words.get(dash + 3));
      int uid = owner.find() ? Integer.parseInt(owner.group(1)) : -1;
      entries.put(
          words.get(0),
          new Entry(Path.of(unescape(words.get(4))), words.get(2), words.get(dash + 1), uid));
    }
    return entries;
  }

  private static List<List<String>> lines() {
    try {
      return Stream.of(
              Files.readString(Path.of("/proc/self/mountinfo"), ISO_8859_1).split("\n", -1))
          .map(line -> List.of(line.split(" ", -1)))
          .filter(words -> words.indexOf("-") > 4 && words.indexOf("-") + 3 < words.size())
          .toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static String unescape(String field) {
    String bytes =
        ESCAPE
            .matcher(field)
            .replaceAll(
                escape ->
                    Matcher.quoteReplacement(
                        Character.toString(Integer.parseInt(escape.group(1), 8))));
    return new String(bytes.getBytes(ISO_8859_1), UTF_8);
  }
}
