package dev.larder.cli.input;

import dev.larder.proxy.remote.BandwidthLimit;

/** Reads and writes a limit on bandwidth: UP or UP:DOWN, each a size for one second, or "off". */
public final class Rates {
  /** At a lower rate one block would take minutes. */
  private static final long LOWEST = 1024;

  private Rates() {}

  /** One rate alone applies in each direction. */
  public static BandwidthLimit parse(String text) {
    String[] rates = text.split(":", -1);
    if (rates.length > 2) {
      throw new IllegalArgumentException("'" + text + "' is not UP or UP:DOWN, as in 500K:2M");
    }
    return new BandwidthLimit(rate(rates[0]), rate(rates[rates.length - 1]));
  }

  private static long rate(String text) {
    if (text.strip().equalsIgnoreCase("off")) {
      return 0;
    } else if (text.matches("(?s).*(b/s|(?i:bit|bps)).*")) {
      throw new IllegalArgumentException(
          "'" + text + "' counts bits; give bytes a second, as in 1M for 8 Mbit/s");
    }
    long bytes;
    try {
      bytes = Sizes.parse(text.strip().replaceFirst("(?i)/s$", ""));
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException(
          "'" + text + "' is not a rate; give bytes a second, as in 500K or 1.5M, or off", e);
    }
    if (bytes < LOWEST && text.matches("(?s).*[1-9].*")) {
      throw new IllegalArgumentException(
          "'" + text + "' is less than 1K a second; add a unit, as in 500K, or give off");
    }
    return bytes;
  }

  public static String format(BandwidthLimit limit) {
    return "up " + format(limit.up()) + ", down " + format(limit.down());
  }

  private static String format(long rate) {
    return rate == 0 ? "unlimited" : Sizes.format(rate) + "/s";
  }
}
