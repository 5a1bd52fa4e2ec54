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
  private static final int FAULTS = Integer.getInteger("larder.faults", 20);
  private static final long SEED = Long.getLong("larder.seed", 1);

  @RegisterExtension final Rig rig = new Rig();

  // Every wait inside has a limit of its own.
  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noVersionIsLostTornOrStale() throws Exception {
    Path histories =
        Files.createTempDirectory(Rig.root().resolve("integration-tests/target"), "storm");
    Storm storm = new Storm(rig, SEED, histories);
    List<Event> history;
    try {
      storm.rage(FAULTS);
      history = storm.settle();
    } finally {
      storm.saveLogs();
    }
    List<Violation> violations = Checker.check(history, storm.conflicts(), storm.lapses());
    System.out.printf(
        "seed %d, history in %s%nfaults %s%nevents %s%nerrors %s%nconflicts %d%nviolations %s%n",
        SEED,
        histories,
        storm.injected(),
        tally(history.stream(), Event::kind),
        tally(history.stream().filter(event -> event.error() != null), Event::error),
        storm.conflicts().size(),
        tally(violations.stream(), Violation::kind));
    assertThat(violations.stream().limit(20)).isEmpty();
  }

  private static <T> Map<String, Long> tally(Stream<T> items, Function<T, Object> key) {
    return items.collect(groupingBy(key.andThen(String::valueOf), TreeMap::new, counting()));
  }
}
