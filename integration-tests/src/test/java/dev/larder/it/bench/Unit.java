package dev.larder.it.bench;

import java.math.BigDecimal;
import java.math.MathContext;

/** What a row counts. Less is better in all of them. */
enum Unit {
  SECONDS,
  WIRE_BYTES,
  MEMORY_BYTES,
  COUNT;

  String format(double value) {
    return switch (this) {
      case SECONDS -> value < 1 ? rounded(value * 1e3) + " ms" : rounded(value) + " s";
      case WIRE_BYTES -> value < 1e6 ? rounded(value / 1e3) + " kB" : rounded(value / 1e6) + " MB";
      case MEMORY_BYTES -> rounded(value / (1 << 20)) + " MiB";
      case COUNT -> Long.toString(Math.round(value));
    };
  }

  /** To three significant digits. */
  static String rounded(double value) {
    return BigDecimal.valueOf(value).round(new MathContext(3)).stripTrailingZeros().toPlainString();
  }
}
