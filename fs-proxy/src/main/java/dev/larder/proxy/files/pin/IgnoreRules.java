package dev.larder.proxy.files.pin;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** The lines of one {@code .gitignore}. Text has one character for each byte. */
final class IgnoreRules {
  private record Rule(Glob glob, boolean ignores, boolean isForDirectories) {}

  private static final String BYTE_ORDER_MARK = "\357\273\277";

  private final List<Rule> rules = new ArrayList<>();

  private IgnoreRules() {}

  /** Passes over malformed lines, as git does. */
  static IgnoreRules ofFile(byte[] content) {
    String text = new String(content, ISO_8859_1);
    IgnoreRules file = new IgnoreRules();
    for (String line :
        text.substring(text.startsWith(BYTE_ORDER_MARK) ? 3 : 0).split("\r?\n", -1)) {
      if (!line.startsWith("#")) {
        file.add(line);
      }
    }
    return file;
  }

  /** Refuses a malformed pattern, which someone has just typed. */
  static IgnoreRules ofPatterns(List<String> patterns) {
    IgnoreRules typed = new IgnoreRules();
    for (String pattern : patterns) {
      Optional<String> flaw = typed.add(pattern);
      if (flaw.isPresent()) {
        String shown = Text.printable(pattern.getBytes(ISO_8859_1));
        throw new FsException(Errno.EINVAL, "cannot exclude '" + shown + "': " + flaw.get());
      }
    }
    return typed;
  }

  /** Returns what is wrong with the line, if it cannot be added. */
  private Optional<String> add(String line) {
    boolean ignores = !line.startsWith("!");
    String pattern = withoutTrailingSpaces(line).substring(ignores ? 0 : 1);
    boolean isForDirectories = pattern.endsWith("/");
    pattern = pattern.substring(0, pattern.length() - (isForDirectories ? 1 : 0));
    String anchored =
        pattern.contains("/")
            ? pattern.substring(pattern.startsWith("/") ? 1 : 0)
            : "**/" + pattern;
    try {
      rules.add(new Rule(new Glob(anchored), ignores, isForDirectories));
      return Optional.empty();
    } catch (IllegalArgumentException e) {
      return Optional.of(String.valueOf(e.getMessage()));
    }
  }

  private static String withoutTrailingSpaces(String line) {
    int end = 0;
    for (int at = 0; at < line.length(); ) {
      char next = line.charAt(at);
      at += next == '\\' ? 2 : 1;
      end = next == ' ' ? end : Math.min(at, line.length());
    }
    return line.substring(0, end);
  }

  /** What the last matching line says of a path below the file's directory; empty if none does. */
  Optional<Boolean> ignores(List<String> names, boolean isDirectory) {
    for (int i = rules.size() - 1; i >= 0; i--) {
      Rule rule = rules.get(i);
      if ((isDirectory || !rule.isForDirectories) && rule.glob.matches(names)) {
        return Optional.of(rule.ignores);
      }
    }
    return Optional.empty();
  }
}
