package dev.larder.it.faults;

import static java.util.stream.Collectors.counting;
import static java.util.stream.Collectors.groupingBy;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Checker.Violation;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The seeded fault test. {@code scripts/faults.sh} runs it with more faults. */
class StormIT {
  private static final long SEED = Long.getLong("larder.seed", 1);

  @RegisterExtension final Rig rig = new Rig();

  // Every wait inside has a limit of its own.
  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noVersionIsLostTornOrStale() throws Exception {
    run(Integer.getInteger("larder.faults", 20), false);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void writeBackKeepsItsPromises() throws Exception {
    run(Integer.getInteger("larder.faults", 20), true);
  }

  private void run(int faults, boolean writeBack) throws Exception {
    Path histories =
        Files.createTempDirectory(Rig.root().resolve("integration-tests/target"), "storm");
    Storm storm = new Storm(rig, SEED, histories, writeBack);
    List<Event> history;
    try {
      storm.rage(faults);
      history = storm.settle();
    } finally {
      storm.saveLogs();
    }
    List<Violation> violations =
        Checker.check(history, storm.conflicts(), storm.lapses(), storm.absences());
    System.out.printf(
        "seed %d, history in %s%nfaults %s%nevents %s%nerrors %s%nconflicts %d%nviolations %s%n",
        SEED,
        histories,
        storm.injected(),
        tally(history.stream(), Event::kind),
        tally(history.stream().filter(event -> event.error() != null), Event::error),
        storm.conflicts().size(),
        tally(violations.stream(), Violation::kind));
    Files.write(
        histories.resolve("violations.log"), violations.stream().map(Violation::toString).toList());
    assertThat(violations.stream().limit(20)).isEmpty();
    if (writeBack) {
      long kills = storm.killsWithPendingChanges();
      System.out.printf(
          "sessions lost %d%nkills with pending changes %d%n", storm.absences().size(), kills);
      assertThat(kills).as("kills that found pending changes").isPositive();
    }
  }

  private static <T> Map<String, Long> tally(Stream<T> items, Function<T, Object> key) {
    return items.collect(groupingBy(key.andThen(String::valueOf), TreeMap::new, counting()));
  }
}
