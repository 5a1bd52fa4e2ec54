package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Status;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;

/** First reads of trees of several shapes over a long link, by several programs. */
final class ShapesWorkload {
  /** The peers take several round trips for each of 4,500 files. */
  static final Duration TRIAL_LIMIT = Duration.ofMinutes(12);

  private static final int WIDTH = 30;
  private static final int FIVES = 5 * WIDTH * WIDTH;
  private static final int PACKAGE_FILES = 1952;
  private static final int FULL_MIB = 64;

  private static final String GREP = "cd \"$DIR\"; grep -rc a five > \"$OUT\"";
  private static final String SORTED = "sort \"$OUT\" | cksum";

  /**
   * One program on one tree.
   *
   * @param script writes to OUT, which is not on the mount
   * @param digest prints what must be the same on every contender
   */
  private record Walk(Row time, String script, String digest) {}

  private final Trials trials;
  private final Testbed bed;
  private final Map<Walk, String> expected = new ConcurrentHashMap<>();
  private final AtomicInteger outputs = new AtomicInteger();

  private ShapesWorkload(Trials trials) {
    this.trials = trials;
    bed = trials.bed;
  }

  static void run(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Shapes.fiveToADirectory(bed.export.resolve("five"), WIDTH);
    Shapes.packages(bed.export.resolve("packages"), PACKAGE_FILES);
    Noise.create(bed.export, "filler/first", FULL_MIB / 2L * Noise.MIB);
    Noise.create(bed.export, "filler/second", (FULL_MIB / 2L - 1) * Noise.MIB);
    bed.shell.ok(Shapes.COPY_PYTHON + "cp -a " + TreeWorkload.HEADERS + " \"$EXPORT\"");
    new ShapesWorkload(trials).measure();
  }

  private void measure() {
    Walk full =
        walk(
            "Read the headers cold with a full cache, 20 ms",
            Target.filesPerRoundTrip(TreeWorkload.countHeaders(bed), Link.FAR, 10),
            TreeWorkload.READ,
            "cksum < \"$OUT\"");
    Walk grep =
        walk(
            "`grep -r` of 4,500 files, five to a directory",
            Target.filesPerRoundTrip(FIVES, Link.FAR, 15),
            GREP,
            SORTED);
    Row recheck =
        trials.row("Requests of that `grep` after a remount", Unit.COUNT, Target.under(48));
    Target packageSpeed = Target.filesPerRoundTrip(PACKAGE_FILES, Link.FAR, 10);
    Walk tar =
        walk(
            "`tar c` of 1,952 files in packages",
            packageSpeed,
            "tar -C \"$DIR\" -cf \"$OUT\" packages",
            "mkdir \"$OUT.d\"; tar -C \"$OUT.d\" -xf \"$OUT\"; " + sums("\"$OUT.d/packages\""));
    Walk copy =
        walk("`cp -r` of them", packageSpeed, "cp -r \"$DIR/packages\" \"$OUT\"", sums("\"$OUT\""));
    Walk imports =
        walk(
            "Import seven Python modules",
            Target.under(1.4),
            Shapes.IMPORTS.strip() + " > \"$OUT\"",
            "cat \"$OUT\"");
    Row importRequests = trials.row("Requests of those imports", Unit.COUNT, Target.under(64));

    Predicate<Contender> quick = contender -> !contender.isPeer();
    trials.inTurn(
        contender -> contender == Contender.LARDER, (contender, run) -> fillAndTime(full));
    trials.inTurn(quick, (contender, run) -> timeAndRecheck(contender, grep, recheck));
    trials.inTurn(quick, trial(tar));
    trials.inTurn(quick, trial(copy));
    trials.inTurn(quick, (contender, run) -> timeAndCount(contender, imports, importRequests));
    trials.onceSideBySide(
        Contender::isPeer, List.of(trial(grep), trial(tar), trial(copy), trial(imports)));
  }

  private static String sums(String directory) {
    return "cd " + directory + "; find . -type f -exec cksum {} + | sort | cksum";
  }

  private Walk walk(String title, Target target, String script, String digest) {
    Walk walk = new Walk(trials.row(title, Unit.SECONDS, target), script, digest);
    expected.put(walk, withOutput(bed.shell.with("DIR", bed.export)).ok(script + "\n" + digest));
    return walk;
  }

  private Trials.Trial trial(Walk walk) {
    return (contender, run) -> {
      try (Client client = bed.mount(contender, Link.FAR)) {
        walk.time.add(contender, seconds(client, walk));
      }
    };
  }

  private void fillAndTime(Walk walk) {
    try (LarderClient client = bed.mountLarder(Link.FAR, "--cache-size", FULL_MIB + "M")) {
      client.shell.ok("cat \"$DIR\"/filler/* > /dev/null");
      Status status = client.mount.status();
      assertThat(status.number("cache.used_bytes")).isGreaterThan(FULL_MIB * 15L / 16 * Noise.MIB);
      walk.time.add(Contender.LARDER, seconds(client, walk));
    }
  }

  private void timeAndRecheck(Contender contender, Walk walk, Row requests) throws IOException {
    try (Client client = bed.mount(contender, Link.FAR)) {
      walk.time.add(contender, seconds(client, walk));
      if (client instanceof LarderClient larder) {
        larder.remount();
        seconds(client, walk);
        requests.add(contender, larder.mount.status().requests());
      }
    }
  }

  private void timeAndCount(Contender contender, Walk walk, Row requests) throws IOException {
    try (Client client = bed.mount(contender, Link.FAR)) {
      walk.time.add(contender, seconds(client, walk));
      if (client instanceof LarderClient larder) {
        requests.add(contender, larder.mount.status().requests());
      }
    }
  }

  private double seconds(Client client, Walk walk) {
    Shell shell = withOutput(client.shell.within(TRIAL_LIMIT));
    double seconds = Timed.script(shell, walk.script).seconds();
    assertThat(shell.ok(walk.digest)).as(walk.time.title).isEqualTo(expected.get(walk));
    shell.ok("rm -rf \"$OUT\" \"$OUT.d\"");
    return seconds;
  }

  private Shell withOutput(Shell shell) {
    return shell.with("OUT", bed.local.resolve("out" + outputs.incrementAndGet()));
  }
}
