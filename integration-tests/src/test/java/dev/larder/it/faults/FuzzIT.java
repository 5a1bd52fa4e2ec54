package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Jazzer on Larder's own decoders. {@code scripts/fuzz.sh} runs it for longer. */
class FuzzIT {
  private static final long RUNS = Long.getLong("larder.runs", 20_000);
  private static final long SEED = Long.getLong("larder.seed", 1);

  @RegisterExtension final Rig rig = new Rig();

  @ParameterizedTest
  @ValueSource(strings = {"frames", "journals", "keys"})
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noInputBreaksTheDecoder(String target) throws Exception {
    Path corpus = rig.dir("corpus");
    List<byte[]> seeds = FuzzTargets.seeds(target);
    for (int i = 0; i < seeds.size(); i++) {
      Files.write(corpus.resolve("seed" + i), seeds.get(i));
    }
    Result result =
        rig.shell()
            .within(Duration.ofMillis(60_000 + RUNS))
            .exec(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "-Xmx128m",
                "-XX:+UseSerialGC",
                "-cp",
                System.getProperty("java.class.path"),
                "com.code_intelligence.jazzer.Jazzer",
                "--target_class=" + FuzzTargets.class.getName(),
                "--target_method=" + target,
                "--instrumentation_includes=dev.larder.**",
                "-artifact_prefix=" + Rig.root().resolve("integration-tests/target") + "/",
                "-timeout=30",
                "-seed=" + SEED,
                "-runs=" + RUNS,
                corpus.toString());
    result.ok();
    assertThat(result.stderr()).contains("Done " + RUNS + " runs");
    result
        .stderr()
        .lines()
        .filter(line -> line.matches("(?i).*\\bdone\\b.*"))
        .forEach(line -> System.out.println(target + ": " + line));
  }
}
