package dev.larder.it.resolve;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Runs the console blocks of docs/getting-work-back.md in order. They must print what the page
 * shows, where "…" stands for anything within a line. A comment says what happens in between.
 */
class GettingWorkBackPageIT {
  private static final Pattern EXAMPLE = Pattern.compile("(?s)```console\n(.*?)```");
  private static final String PROMPT = "$ ";

  @RegisterExtension final Rig rig = new Rig();

  private final StringBuilder script = new StringBuilder();
  private final StringBuilder expected = new StringBuilder();

  @Test
  void theExamplesPrintWhatThePageShows() throws IOException {
    Server server = rig.serve("server", Site.SERVER.andLease(Duration.ofSeconds(6)));
    Relay link = rig.relay(server.port());
    Mount laptop = rig.mount("laptop", link.address(), server.keyFile(), Conflicted.OFFLINE);
    Conflicted site =
        new Conflicted(new Site(rig, server, link, laptop, rig.mount("desk", server)));
    Map<String, Runnable> events =
        Map.of(
            "$ # the laptop goes offline", site::leave,
            "$ # the laptop is back", site::comeBack,
            "$ # its mount ends", laptop::awaitExit);
    String page = Files.readString(Rig.root().resolve("docs/getting-work-back.md"));
    List<String> lines =
        EXAMPLE.matcher(page).results().flatMap(block -> block.group(1).lines()).toList();
    assertThat(lines).containsAll(events.keySet());
    for (String line : lines) {
      if (events.containsKey(line)) {
        runSoFar();
        events.get(line).run();
      } else if (line.startsWith(PROMPT)) {
        script.append(line.substring(PROMPT.length())).append('\n');
      } else {
        expected.append(line).append('\n');
      }
    }
    runSoFar();
  }

  private void runSoFar() {
    String pattern = Pattern.quote(expected.toString().stripTrailing()).replace("…", "\\E.*\\Q");
    assertThat(rig.shell().ok("exec 2>&1\n" + script)).as("%s", script).matches(pattern);
    script.setLength(0);
    expected.setLength(0);
  }
}
