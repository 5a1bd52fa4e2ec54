package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Jazzer on Larder's own decoders. {@code scripts/fuzz.sh} runs it for longer. */
class FuzzIT {

  private static final long SEED = Long.getLong("larder.seed", 1);

  @RegisterExtension final Rig rig = new Rig();

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noInputBreaksADecoder() throws Exception {
    fuzz(
        FuzzTargets.class,
        FuzzTargets.seeds(),
        Long.getLong("larder.runs", Sample.of(4_000, 15_000)));
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void noFileBreaksTheJournalsReader() throws Exception {
    fuzz(
        JournalFuzzTarget.class,
        JournalFuzzTarget.seeds(),
        Long.getLong("larder.runs", Sample.of(1_000, 4_000)));
  }

  private void fuzz(Class<?> target, List<byte[]> seeds, long runs) throws Exception {
    Path corpus = rig.dir("corpus");
    for (int i = 0; i < seeds.size(); i++) {
      Files.write(corpus.resolve("seed" + i), seeds.get(i));
    }
    Result result =
        rig.shell()
            .within(Duration.ofMillis(300_000 + runs))
            .exec(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "-Xmx128m",
                "-XX:+UseSerialGC",
                "-XX:TieredStopAtLevel=" + (runs < 1_000_000 ? 1 : 4),
                "-cp",
                System.getProperty("java.class.path"),
                "com.code_intelligence.jazzer.Jazzer",
                "--target_class=" + target.getName(),
                "--instrumentation_includes=dev.larder.**",
                "--custom_hook_includes=dev.larder.**",
                "-artifact_prefix=" + Rig.root().resolve("integration-tests/target") + "/",
                "-timeout=30",
                "-seed=" + SEED,
                "-runs=" + runs,
                corpus.toString());
    result.ok();
    assertThat(result.stderr()).contains("Done " + runs + " runs");
    result
        .stderr()
        .lines()
        .filter(line -> line.contains("\tDONE") || line.startsWith("Done "))
        .forEach(System.out::println);
  }
}
