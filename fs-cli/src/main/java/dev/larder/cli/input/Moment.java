package dev.larder.cli.input;

import java.time.DateTimeException;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.time.ZonedDateTime;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A time as the user names it.
 *
 * @param nanos since 1970, or before now if {@code isAgo}. That leaves the clock to the server.
 */
public record Moment(long nanos, boolean isAgo) {
  private static final String FORMS =
      "write it like 10m, 2h, yesterday, '2026-01-31 14:00' or 2026-01-31T14:00:00Z";
  private static final Pattern DAY_AND_TIME =
      Pattern.compile(
          "(?:(?<day>today|yesterday)|(?<y>\\d{4})-?(?<m>\\d\\d)-?(?<d>\\d\\d))(?:t|\\h+)"
              + "(?<hour>\\d\\d?(?=:)|\\d\\d):?(?<minute>\\d\\d)"
              + "(?::?(?<second>\\d\\d)(?:[.,](?<fraction>\\d{1,9}))?)?"
              + "\\h*(?<offset>z|utc|[+-]\\d\\d(?::?\\d\\d)?)?");

  /** Throws {@link IllegalArgumentException} with the reason. {@code now} gives the zone too. */
  public static Moment parse(String typed, ZonedDateTime now) {
    String text = typed.strip().toLowerCase(Locale.ROOT);
    Matcher full = DAY_AND_TIME.matcher(text);
    try {
      if (full.matches()) {
        return at(instantOf(full, typed, now));
      }
    } catch (DateTimeException | ArithmeticException e) {
      throw refused(typed, "is not a time that exists", FORMS);
    }
    if (text.equals("yesterday")) {
      return new Moment(Duration.between(now.minusDays(1), now).toNanos(), true);
    } else if (text.equals("today") || text.matches("\\d{4}-\\d\\d-\\d\\d")) {
      throw refused(typed, "is ambiguous: it is a whole day", "add a time: '" + text + " 14:00'");
    } else if (text.matches("\\d\\d?:\\d\\d(:\\d\\d)?")) {
      throw refused(typed, "is ambiguous: it has no day", "add one: 'today " + text + "'");
    } else if (text.matches("\\d+[./-]\\d+[./-]\\d+.*|\\d+/\\d+.*")) {
      throw refused(typed, "is ambiguous: the order of its parts is not clear", FORMS);
    } else if (text.matches("[\\d.]+(\\h+ago)?")) {
      throw refused(typed, "is ambiguous: it has no unit", FORMS);
    } else if (typed.matches(".*\\d\\h*M\\b.*")) {
      throw refused(typed, "is ambiguous: M could mean months", "write m for minutes");
    }
    try {
      return new Moment(Durations.parseLong(text.replaceFirst("\\h+ago$", "")).toNanos(), true);
    } catch (IllegalArgumentException e) {
      throw refused(typed, "is not a time", FORMS);
    }
  }

  private static Instant instantOf(Matcher parts, String typed, ZonedDateTime now) {
    String day = parts.group("day");
    LocalDate date =
        day != null
            ? now.toLocalDate().minusDays(day.equals("today") ? 0 : 1)
            : LocalDate.of(number(parts, "y"), number(parts, "m"), number(parts, "d"));
    String fraction = parts.group("fraction");
    int nanos = fraction == null ? 0 : Integer.parseInt((fraction + "00000000").substring(0, 9));
    LocalDateTime local =
        date.atTime(
            LocalTime.of(
                number(parts, "hour"), number(parts, "minute"), number(parts, "second"), nanos));
    String offset = parts.group("offset");
    if (offset != null) {
      return local.toInstant(offset.matches("z|utc") ? ZoneOffset.UTC : ZoneOffset.of(offset));
    }
    List<ZoneOffset> offsets = now.getZone().getRules().getValidOffsets(local);
    if (offsets.isEmpty()) {
      throw refused(typed, "does not exist here: the clocks went forward", "name another time");
    } else if (offsets.size() > 1) {
      throw refused(
          typed,
          "is ambiguous: the clocks went back, so it came twice",
          "add " + offsets.get(0) + " or " + offsets.get(1));
    }
    return local.toInstant(offsets.get(0));
  }

  private static int number(Matcher parts, String name) {
    String digits = parts.group(name);
    return digits == null ? 0 : Integer.parseInt(digits);
  }

  private static Moment at(Instant instant) {
    return new Moment(Duration.between(Instant.EPOCH, instant).toNanos(), false);
  }

  private static IllegalArgumentException refused(String typed, String why, String fix) {
    return new IllegalArgumentException("'" + typed + "' " + why + "; " + fix);
  }
}
