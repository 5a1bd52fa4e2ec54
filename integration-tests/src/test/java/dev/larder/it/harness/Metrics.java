package dev.larder.it.harness;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.URI;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;

/** Reads the metrics of a process that was started with {@code --metrics}. */
public final class Metrics {
  private Metrics() {}

  /** The page of the last run in this log. */
  public static String page(String log) {
    List<MatchResult> runs = Pattern.compile("Metrics on (\\S+)").matcher(log).results().toList();
    assertThat(runs).isNotEmpty();
    try (InputStream in = URI.create(runs.get(runs.size() - 1).group(1)).toURL().openStream()) {
      return new String(in.readAllBytes(), UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public static double value(String log, String name) {
    return page(log)
        .lines()
        .filter(line -> line.startsWith(name + " "))
        .mapToDouble(line -> Double.parseDouble(line.substring(name.length())))
        .findFirst()
        .orElseThrow();
  }
}
