package dev.larder.cli.input;

import java.math.BigDecimal;
import java.math.BigInteger;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Reads and writes sizes. All units are binary: 10G, 10GiB and 10 gb are the same. */
public final class Sizes {
  private static final String UNITS = "KMGTPE";
  private static final Pattern SIZE =
      Pattern.compile(
          "(?i)\\h*(\\d+(?:\\.\\d+)?|\\.\\d+)\\h*(?:([KMGTPE])(?:i?B|i)?|B|bytes?)?\\h*");

  private Sizes() {}

  /** The number of bytes, rounded down. */
  public static long parse(String text) {
    Matcher size = SIZE.matcher(text);
    if (!size.matches()) {
      String fix =
          text.contains(",")
              ? "write it with no comma, like 1500M or 1.5G"
              : "write it like 500M, 10G or 1.5T";
      throw new IllegalArgumentException("'" + text + "' is not a size; " + fix);
    }
    String unit = size.group(2);
    int power = unit == null ? 0 : UNITS.indexOf(unit.toUpperCase(Locale.ROOT)) + 1;
    BigInteger bytes =
        new BigDecimal(size.group(1)).multiply(BigDecimal.valueOf(1024).pow(power)).toBigInteger();
    if (bytes.bitLength() >= Long.SIZE) {
      throw new IllegalArgumentException("'" + text + "' is too large; the limit is below 8 EiB");
    }
    return bytes.longValue();
  }

  public static String format(long bytes) {
    if (bytes < 1024) {
      return bytes + " B";
    }
    double value = bytes / 1024.0;
    int unit = 0;
    // What would be printed as 1024.0 moves up too.
    for (; value >= 1023.95; unit++) {
      value /= 1024;
    }
    return String.format(Locale.ROOT, "%.1f %siB", value, UNITS.charAt(unit));
  }
}
