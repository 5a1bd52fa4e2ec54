package dev.larder.cli.input;

import java.util.ArrayList;
import java.util.List;

/** Turns what people type from habit into Larder's own words. */
public final class Aliases {
  private Aliases() {}

  /** {@code commands} are the names that have help of their own. */
  public static String[] expand(String[] typed, List<String> commands) {
    List<String> words = new ArrayList<>(List.of(typed));
    boolean help = !words.isEmpty() && words.get(0).equals("help");
    if (help) {
      words.remove(0);
    }
    String first = words.isEmpty() ? "" : words.get(0);
    if (help && List.of("", "help", "version", "-h", "--help").contains(first)) {
      return new String[] {"--help"};
    } else if (first.equals("umount")) {
      words.set(0, "unmount");
    } else if (first.equals("version")) {
      words.set(0, "--version");
    }
    // With the flag, an unknown command would get the general help and no hint.
    if (help && commands.contains(words.get(0))) {
      words.add("--help");
    }
    return words.toArray(String[]::new);
  }
}
