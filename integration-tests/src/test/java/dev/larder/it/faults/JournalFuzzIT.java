package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Jazzer on the journal's reader. {@code scripts/fuzz.sh} runs it for longer. */
class JournalFuzzIT {
  private static final long RUNS = Long.getLong("larder.runs", 30_000);
  private static final long SEED = Long.getLong("larder.seed", 1);

  @RegisterExtension final Rig rig = new Rig();

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noFileBreaksTheJournalsReader() throws Exception {
    Path corpus = rig.dir("corpus");
    List<byte[]> seeds = JournalFuzzTarget.seeds();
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
                "-XX:TieredStopAtLevel=" + (RUNS < 1_000_000 ? 1 : 4),
                "-cp",
                System.getProperty("java.class.path"),
                "com.code_intelligence.jazzer.Jazzer",
                "--target_class=" + JournalFuzzTarget.class.getName(),
                "--instrumentation_includes=dev.larder.**",
                "--custom_hook_includes=dev.larder.**",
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
        .filter(line -> line.contains("\tDONE") || line.startsWith("Done "))
        .forEach(System.out::println);
  }
}
