package dev.larder.it.simulation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.simulation.Simulation.Outcome;
import dev.larder.proxy.Writing;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * For a long run set {@code larder.faults}, and {@code larder.seed} for the first episode. A
 * failure is shrunk for {@code larder.shrinkSeconds}; keep what it prints in {@code
 * src/test/traces}.
 */
@Timeout(value = 1, unit = TimeUnit.DAYS)
class WriteBackSimulationTest {
  private static final long SEED = Long.getLong("larder.seed", 1);
  private static final int FAULTS = Integer.getInteger("larder.faults", Sample.of(20, 50));
  private static final Duration SHRINKING =
      Duration.ofSeconds(Long.getLong("larder.shrinkSeconds", 120));
  private static final Path TRACES = Rig.root().resolve("integration-tests/src/test/traces");

  @ParameterizedTest
  @EnumSource(names = {"BACK", "OFFLINE"})
  void mountsKeepTheirPromisesThroughFaults(Writing writing) throws IOException {
    try (Simulation simulation = new Simulation(writing)) {
      int faults = 0;
      for (long seed = SEED; faults < FAULTS; seed++) {
        Outcome outcome = simulation.play(seed);
        if (outcome.failure() != null) {
          System.out.printf("With -Dlarder.seed=%d: %s%n", seed, outcome.report());
          String steps = simulation.shrink(outcome, SHRINKING);
          throw new AssertionError("seed " + seed + " shrinks to\n" + steps, outcome.failure());
        }
        faults += outcome.faults();
      }
      assertThat(simulation.counts.get("restores")).isPositive();
      System.out.printf("%d faults: %s%n", faults, simulation.counts);
    }
  }

  @ParameterizedTest
  @EnumSource(names = {"BACK", "OFFLINE"})
  void oneSeedGivesOneTrace(Writing writing) throws IOException {
    try (Simulation simulation = new Simulation(writing)) {
      for (long seed = SEED; seed < SEED + Integer.getInteger("larder.replays", 1); seed++) {
        List<String> first = passed(simulation.play(seed)).fixedLines();
        assertThat(first).anyMatch(line -> line.contains("the server makes"));
        List<String> second = passed(simulation.play(seed)).fixedLines();
        for (int i = 0; i < first.size(); i++) {
          assertThat(second.get(i))
              .as("seed %d, after %s", seed, first.subList(Math.max(0, i - 12), i))
              .isEqualTo(first.get(i));
        }
        assertThat(second).hasSameSizeAs(first);
      }
    }
  }

  /** Each is what a failure was shrunk to. Those named offline-* are for offline mounts. */
  @ParameterizedTest
  @MethodSource("traces")
  void aKeptTracePasses(String name) throws IOException {
    List<Step> steps =
        Files.readAllLines(TRACES.resolve(name)).stream()
            .filter(line -> !line.startsWith("#"))
            .map(Step::parse)
            .toList();
    try (Simulation simulation =
        new Simulation(name.startsWith("offline-") ? Writing.OFFLINE : Writing.BACK)) {
      passed(simulation.replay(steps));
    }
  }

  static List<String> traces() throws IOException {
    try (Stream<Path> files = Files.list(TRACES)) {
      return files.map(file -> file.getFileName().toString()).sorted().toList();
    }
  }

  private static Trace passed(Outcome outcome) {
    if (outcome.failure() != null) {
      throw new AssertionError(outcome.report(), outcome.failure());
    }
    return outcome.trace();
  }
}
