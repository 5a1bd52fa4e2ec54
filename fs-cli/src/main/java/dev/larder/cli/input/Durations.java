package dev.larder.cli.input;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Reads time limits: seconds, or a number with ms, s, m or h. */
public final class Durations {
  private static final Pattern DURATION =
      Pattern.compile("\\h*(\\d+(?:\\.\\d+)?|\\.\\d+)\\h*([a-z]*)\\h*");
  private static final Duration LONGEST = Duration.ofDays(7);

  private Durations() {}

  public static Duration parse(String text) {
    Matcher duration = DURATION.matcher(text.toLowerCase(Locale.ROOT));
    if (!duration.matches()) {
      throw notADuration(text);
    }
    long unit =
        switch (duration.group(2)) {
          case "ms" -> 1;
          case "", "s", "sec", "secs", "second", "seconds" -> 1000;
          case "m", "min", "mins", "minute", "minutes" -> 60_000;
          case "h", "hour", "hours" -> 3_600_000;
          default -> throw notADuration(text);
        };
    BigDecimal millis = new BigDecimal(duration.group(1)).multiply(BigDecimal.valueOf(unit));
    if (millis.doubleValue() < 1 || millis.doubleValue() > (double) LONGEST.toMillis()) {
      throw new IllegalArgumentException(
          "'" + text + "' is out of range; give a time from 1ms to " + LONGEST.toHours() + "h");
    }
    return Duration.ofMillis(millis.longValue());
  }

  private static IllegalArgumentException notADuration(String text) {
    return new IllegalArgumentException(
        "'" + text + "' is not a duration; write seconds, or a time like 500ms, 30s or 2m");
  }
}
