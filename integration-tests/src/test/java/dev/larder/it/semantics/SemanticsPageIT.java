package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;

/**
 * Runs each console block of docs/semantics.md in a directory where {@code a} and {@code b} are two
 * mounts and {@code export} is the export. It must print what the page shows.
 */
class SemanticsPageIT extends MountedSuite {
  private static final Pattern EXAMPLE = Pattern.compile("(?s)```console\n(.*?)```");
  private static final String PROMPT = "$ ";

  @Override
  Topology start(Rig rig) {
    return Topology.oneServer(rig, Launch.DEFAULT, Launch.DEFAULT);
  }

  @TestFactory
  Stream<DynamicTest> examples() throws IOException {
    String page = Files.readString(Rig.root().resolve("docs/semantics.md"));
    List<String> examples = EXAMPLE.matcher(page).results().map(block -> block.group(1)).toList();
    assertThat(examples).isNotEmpty();
    return examples.stream()
        .map(example -> DynamicTest.dynamicTest(example.split("\n")[0], () -> run(example)));
  }

  private void run(String example) {
    StringBuilder script =
        new StringBuilder(
            """
            cd "$L" && ln -s "$A" a && ln -s "$B" b && ln -s "$E" export
            export LC_ALL=C
            set +e
            exec 2>&1
            """);
    StringBuilder expected = new StringBuilder();
    for (String line : example.split("\n")) {
      if (line.startsWith(PROMPT)) {
        script.append(line.substring(PROMPT.length())).append('\n');
      } else {
        expected.append(line).append('\n');
      }
    }
    assertThat(sandbox().shell().run(script.toString()).stdout()).isEqualTo(expected.toString());
  }
}
