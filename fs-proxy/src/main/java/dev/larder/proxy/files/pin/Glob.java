package dev.larder.proxy.files.pin;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.function.IntPredicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A pattern for paths, as git reads one. Names have one character for each byte. Matching takes at
 * most the pattern's length times the path's, whatever a repository's author has written.
 */
final class Glob {
  /** One step of a pattern: any number of items, or one item that it accepts. */
  private record Step<T>(boolean isStar, T accepted) {}

  private interface Acceptance<T> {
    boolean test(T accepted, int item);
  }

  private static final Pattern NAMED_CLASS = Pattern.compile("\\[:([^\\]]*):\\]");
  private static final Map<String, String> CLASSES =
      Map.ofEntries(
          Map.entry("alnum", "09AZaz"),
          Map.entry("alpha", "AZaz"),
          Map.entry("blank", "  \t\t"),
          Map.entry("cntrl", "\0\37\177\177"),
          Map.entry("digit", "09"),
          Map.entry("graph", "!~"),
          Map.entry("lower", "az"),
          Map.entry("print", " ~"),
          Map.entry("punct", "!/:@[`{~"),
          Map.entry("space", "  \t\n\r\r"),
          Map.entry("upper", "AZ"),
          Map.entry("xdigit", "09AFaf"));

  private static final Step<IntPredicate> ANY_BYTES = new Step<>(true, any -> true);
  private static final Step<List<Step<IntPredicate>>> ANY_NAMES = new Step<>(true, List.of());

  private final List<Step<List<Step<IntPredicate>>>> steps = new ArrayList<>();

  /** Throws {@link IllegalArgumentException} for a pattern that can match nothing. */
  Glob(String pattern) {
    String[] parts = pattern.split("/", -1);
    for (int i = 0; i < parts.length; i++) {
      boolean isDoubleStar = parts[i].length() > 1 && parts[i].chars().allMatch(c -> c == '*');
      // At the end it means what is inside a directory, and not the directory itself.
      if (!isDoubleStar || i == parts.length - 1) {
        steps.add(new Step<>(false, parseName(parts[i])));
      }
      if (isDoubleStar) {
        steps.add(ANY_NAMES);
      }
    }
  }

  boolean matches(List<String> names) {
    return matches(
        steps,
        names.size(),
        (pattern, index) -> {
          String name = names.get(index);
          return matches(pattern, name.length(), (bytes, at) -> bytes.test(name.charAt(at)));
        });
  }

  // After a mismatch only the last star need take more: an earlier one could gain nothing by it.
  private static <T> boolean matches(List<Step<T>> steps, int items, Acceptance<T> acceptance) {
    int step = 0;
    int afterStar = -1;
    int starEnd = 0;
    for (int item = 0; item < items; ) {
      if (step < steps.size() && steps.get(step).isStar) {
        afterStar = ++step;
        starEnd = item;
      } else if (step < steps.size() && acceptance.test(steps.get(step).accepted, item)) {
        step++;
        item++;
      } else if (afterStar >= 0) {
        step = afterStar;
        item = ++starEnd;
      } else {
        return false;
      }
    }
    return steps.subList(step, steps.size()).stream().allMatch(Step::isStar);
  }

  private static List<Step<IntPredicate>> parseName(String text) {
    if (text.isEmpty()) {
      throw new IllegalArgumentException("it has an empty name");
    }
    List<Step<IntPredicate>> name = new ArrayList<>();
    for (int at = 0; at < text.length(); at++) {
      switch (text.charAt(at)) {
        case '*' -> name.add(ANY_BYTES);
        case '?' -> name.add(new Step<>(false, any -> true));
        case '[' -> {
          BitSet bytes = new BitSet();
          at = parseSet(text, at + 1, bytes);
          name.add(new Step<>(false, bytes::get));
        }
        default -> {
          at = unescaped(text, at);
          char literal = text.charAt(at);
          name.add(new Step<>(false, each -> each == literal));
        }
      }
    }
    return name;
  }

  /** Reads what follows a "[", and returns the position of its "]". */
  private static int parseSet(String text, int start, BitSet bytes) {
    boolean isNegated = text.startsWith("!", start) || text.startsWith("^", start);
    int first = isNegated ? start + 1 : start;
    int at = first;
    while (at == first || !text.startsWith("]", at)) {
      if (at >= text.length()) {
        throw new IllegalArgumentException("a [ has no ]");
      }
      Matcher named = NAMED_CLASS.matcher(text).region(at, text.length());
      if (named.lookingAt()) {
        addClass(named.group(1), bytes);
        at = named.end();
        continue;
      }
      at = unescaped(text, at);
      char low = text.charAt(at++);
      bytes.set(low);
      if (text.startsWith("-", at) && at + 1 < text.length() && text.charAt(at + 1) != ']') {
        at = unescaped(text, at + 1);
        bytes.set(low, Math.max(low, text.charAt(at++)) + 1);
      }
    }
    if (isNegated) {
      bytes.flip(0, 256);
    }
    return at;
  }

  private static void addClass(String name, BitSet bytes) {
    String ranges = CLASSES.get(name);
    if (ranges == null) {
      throw new IllegalArgumentException("it names an unknown class of characters");
    }
    for (int i = 0; i < ranges.length(); i += 2) {
      bytes.set(ranges.charAt(i), ranges.charAt(i + 1) + 1);
    }
  }

  private static int unescaped(String text, int at) {
    if (text.charAt(at) == '\\' && at + 1 == text.length()) {
      throw new IllegalArgumentException("a \\ has nothing after it");
    }
    return text.charAt(at) == '\\' ? at + 1 : at;
  }
}
