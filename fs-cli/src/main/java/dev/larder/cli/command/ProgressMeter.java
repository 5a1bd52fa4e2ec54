package dev.larder.cli.command;

import dev.larder.cli.control.Tally;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.output.TerminalWidth;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Shows progress: a bar that is redrawn on a terminal, and a plain line now and then elsewhere. */
final class ProgressMeter implements Consumer<Tally>, AutoCloseable {
  private static final int WIDEST_BAR = 20;
  private static final int NARROWEST_BAR = 8;
  private static final long LINE_NANOS = TimeUnit.SECONDS.toNanos(2);
  private static final String CLEAR_LINE = "\r\033[K";

  private final boolean interactive = Terminal.isInteractive();
  private long lastLine = System.nanoTime();
  private int columns;
  private final String counted;

  ProgressMeter() {
    this("files");
  }

  ProgressMeter(String counted) {
    this.counted = counted;
  }

  @Override
  public void accept(Tally tally) {
    if (interactive) {
      if (columns == 0 || System.nanoTime() - lastLine >= LINE_NANOS) {
        lastLine = System.nanoTime();
        columns = TerminalWidth.columns();
      }
      Terminal.OUT.print(CLEAR_LINE + line(tally, counted, columns));
      Terminal.OUT.flush();
    } else if (System.nanoTime() - lastLine >= LINE_NANOS) {
      lastLine = System.nanoTime();
      Terminal.say(String.join("  ", figures(tally, counted)));
    }
  }

  @Override
  public void close() {
    if (interactive) {
      Terminal.OUT.print(CLEAR_LINE);
      Terminal.OUT.flush();
    }
  }

  /** As much as fits. A line that wrapped could not be redrawn. */
  static String line(Tally tally, String counted, int columns) {
    List<String> figures = figures(tally, counted);
    for (int shown = figures.size(); shown > 0; shown--) {
      String text = String.join("  ", figures.subList(0, shown));
      int width = Math.min(WIDEST_BAR, columns - 1 - "[] ".length() - text.length());
      if (width >= NARROWEST_BAR) {
        int full = percent(tally) * width / 100;
        return "[" + "#".repeat(full) + "-".repeat(width - full) + "] " + text;
      }
    }
    return figures.get(0).length() < columns ? figures.get(0) : "";
  }

  private static List<String> figures(Tally tally, String counted) {
    return List.of(
        percent(tally) + "%",
        Sizes.format(tally.bytesDone()) + " of " + Sizes.format(tally.bytesTotal()),
        tally.filesDone() + "/" + tally.filesTotal() + " " + counted);
  }

  private static int percent(Tally tally) {
    if (tally.bytesTotal() == 0) {
      // Renames and deletions have no bytes.
      return (int) Math.min(100, 100 * tally.filesDone() / Math.max(1, tally.filesTotal()));
    }
    // Files can grow after they were counted.
    return (int) Math.min(100, 100.0 * (double) tally.bytesDone() / (double) tally.bytesTotal());
  }
}
