package dev.larder.it.bench;

import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;

/**
 * A script's run, timed by its own shell so that starting that shell does not count.
 *
 * @param start in seconds since the epoch, as is {@code end}
 */
record Timed(double start, double end) {
  private static final long POLL_MILLIS = 2;

  /** The script sends its output to files. */
  static Timed script(Shell shell, String script) {
    String[] times =
        shell
            .with("LC_ALL", "C")
            .ok("start=$EPOCHREALTIME\n" + script + "\necho $start $EPOCHREALTIME")
            .split(" ");
    return new Timed(Double.parseDouble(times[0]), Double.parseDouble(times[1]));
  }

  double seconds() {
    return end - start;
  }

  /**
   * Keeps the clock running until every file below {@code original} has its full size below {@code
   * onServer}, for a contender that uploads after close.
   */
  Timed untilArrived(Path original, Path onServer) throws IOException, InterruptedException {
    List<Path> missing;
    try (Stream<Path> all = Files.walk(original)) {
      missing = new ArrayList<>(all.filter(Files::isRegularFile).toList());
    }
    return until(
        () -> {
          missing.removeIf(file -> sameSize(file, onServer.resolve(original.relativize(file))));
          return missing.isEmpty();
        });
  }

  /** Keeps the clock running until the server shows the change. */
  Timed until(BooleanSupplier hasArrived) throws InterruptedException {
    double arrived = end;
    while (!hasArrived.getAsBoolean()) {
      if (arrived - start > Testbed.TRIAL_LIMIT.toSeconds()) {
        throw new AssertionError("A change never reached the server");
      }
      Thread.sleep(POLL_MILLIS);
      arrived = Instant.now().toEpochMilli() / 1e3;
    }
    return new Timed(start, arrived);
  }

  private static boolean sameSize(Path original, Path copy) {
    try {
      return Files.size(original) == Files.size(copy);
    } catch (IOException notThereYet) {
      return false;
    }
  }
}
