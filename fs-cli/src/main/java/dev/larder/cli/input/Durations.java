package dev.larder.cli.input;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Reads time limits: seconds, or numbers with ms, s, m, h or d, as in 1m30s. */
public final class Durations {
  private static final Pattern PART =
      Pattern.compile("\\G\\h*(\\d+(?:\\.\\d+)?|\\.\\d+)\\h*([a-z]*)\\h*");
  private static final Duration LONGEST = Duration.ofDays(7);

  private Durations() {}

  public static Duration parse(String text) {
    return parse(text, LONGEST);
  }

  /** For ages, which may be years. */
  public static Duration parseLong(String text) {
    return parse(text, Duration.ofDays(3650));
  }

  private static Duration parse(String text, Duration longest) {
    String lower = text.toLowerCase(Locale.ROOT);
    BigDecimal millis = BigDecimal.ZERO;
    long lastUnit = Long.MAX_VALUE;
    int end = 0;
    for (Matcher part = PART.matcher(lower); part.find(); end = part.end()) {
      long unit =
          switch (part.group(2)) {
            case "ms" -> 1;
            case "", "s", "sec", "secs", "second", "seconds" -> 1000;
            case "m", "min", "mins", "minute", "minutes" -> 60_000;
            case "h", "hour", "hours" -> 3_600_000;
            case "d", "day", "days" -> 86_400_000;
            default -> throw notADuration(text);
          };
      // In 1h30 the last number could be minutes or seconds.
      boolean bareBesideOthers = part.group(2).isEmpty() && part.group().length() < lower.length();
      if (unit >= lastUnit || bareBesideOthers) {
        throw notADuration(text);
      }
      lastUnit = unit;
      millis = millis.add(new BigDecimal(part.group(1)).multiply(BigDecimal.valueOf(unit)));
    }
    if (end == 0 || end < lower.length()) {
      throw notADuration(text);
    }
    if (millis.doubleValue() < 1 || millis.doubleValue() > (double) longest.toMillis()) {
      throw new IllegalArgumentException(
          "'" + text + "' is out of range; give a time from 1ms to " + longest.toHours() + "h");
    }
    return Duration.ofMillis(millis.longValue());
  }

  private static IllegalArgumentException notADuration(String text) {
    return new IllegalArgumentException(
        "'" + text + "' is not a duration; write seconds, or a time like 500ms, 30s or 1m30s");
  }
}
