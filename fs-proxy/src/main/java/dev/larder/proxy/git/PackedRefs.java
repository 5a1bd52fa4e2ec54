package dev.larder.proxy.git;

import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The file {@code packed-refs}. A ref's own file, if it has one, overrides its line here. */
final class PackedRefs {
  static final String NAME = "packed-refs";

  /** A tag's line is followed by one for the commit that it leads to. */
  private static final Pattern ENTRY =
      Pattern.compile(
          "^([0-9a-f]+) (refs/.+)\n(\\^[0-9a-f]+\n)?", Pattern.MULTILINE | Pattern.UNIX_LINES);

  private PackedRefs() {}

  /** Each ref's value. */
  static Map<String, String> parse(String text) {
    Map<String, String> values = new LinkedHashMap<>();
    ENTRY.matcher(text).results().forEach(entry -> values.put(entry.group(2), entry.group(1)));
    return values;
  }

  static String without(Set<String> refs, String text) {
    return ENTRY
        .matcher(text)
        .replaceAll(
            entry -> refs.contains(entry.group(2)) ? "" : Matcher.quoteReplacement(entry.group()));
  }
}
