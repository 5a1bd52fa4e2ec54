package dev.larder.cli.command;

import dev.larder.cli.control.Tally;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Shows progress: a bar that is redrawn on a terminal, and a plain line now and then elsewhere. */
final class ProgressMeter implements Consumer<Tally>, AutoCloseable {
  private static final int BAR_WIDTH = 20;
  private static final long LINE_NANOS = TimeUnit.SECONDS.toNanos(2);
  private static final String CLEAR_LINE = "\r\033[K";

  private final boolean interactive = Terminal.isInteractive();
  private long lastLine = System.nanoTime();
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
      Terminal.OUT.print(CLEAR_LINE + bar(tally) + " " + figures(tally));
      Terminal.OUT.flush();
    } else if (System.nanoTime() - lastLine >= LINE_NANOS) {
      lastLine = System.nanoTime();
      Terminal.say(figures(tally));
    }
  }

  @Override
  public void close() {
    if (interactive) {
      Terminal.OUT.print(CLEAR_LINE);
      Terminal.OUT.flush();
    }
  }

  static String bar(Tally tally) {
    int full = percent(tally) * BAR_WIDTH / 100;
    return "[" + "#".repeat(full) + "-".repeat(BAR_WIDTH - full) + "]";
  }

  private String figures(Tally tally) {
    return String.format(
        "%d%%  %s of %s  %d/%d %s",
        percent(tally),
        Sizes.format(tally.bytesDone()),
        Sizes.format(tally.bytesTotal()),
        tally.filesDone(),
        tally.filesTotal(),
        counted);
  }

  private static int percent(Tally tally) {
    if (tally.bytesTotal() == 0) {
      // Renames and deletions have no bytes.
      return (int) Math.min(100, 100 * tally.filesDone() / Math.max(1, tally.filesTotal()));
    }
    // Files can grow after they were counted.
    return (int)
        Math.min(
            100, 100.0 * (double) tally.bytesDone() / (double) Math.max(1, tally.bytesTotal()));
  }
}
