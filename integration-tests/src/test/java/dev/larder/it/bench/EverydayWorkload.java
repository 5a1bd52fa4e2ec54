package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.BINDFS;
import static dev.larder.it.bench.Contender.LOCAL_FSYNC;
import static dev.larder.it.bench.Contender.RCLONE;
import static dev.larder.it.bench.Contender.WRITE_BACK;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.EverydayWork.Step;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;

/** Times the steps of {@link EverydayWork} over a long link, and all until the server has it. */
final class EverydayWorkload {
  /** Without write-back a run takes about four minutes. */
  static final Duration TRIAL_LIMIT = Duration.ofMinutes(15);

  private static final Duration QUIET = Duration.ofSeconds(10);
  private static final long POLL_MILLIS = 20;
  private static final int ROUNDS = 4;

  private final Testbed bed;
  private final EverydayWork work;
  private final Map<Step, Row> rows = new EnumMap<>(Step.class);
  private final Row all;
  private final Map<Step, Row> laterRows = new EnumMap<>(Step.class);
  private final Row allLater;

  private EverydayWorkload(Trials trials) {
    bed = trials.bed;
    int shrink = trials.plan.shrink();
    work = new EverydayWork(bed.shell.within(TRIAL_LIMIT), bed.local, shrink);
    String size = shrink == 1 ? "" : " (÷ " + shrink + ")";
    for (Step step : Step.values()) {
      rows.put(
          step,
          trials.row(step.title + size, Unit.SECONDS, shrink == 1 ? target(step) : Target.NONE));
    }
    Target near = shrink == 1 ? Target.nearBindfs(LOCAL_FSYNC, 2.2) : Target.NONE;
    all = trials.row("All, until it is on the server, 20 ms" + size, Unit.SECONDS, near);
    String later = " in that mount's fourth round" + size;
    laterRows.put(Step.UNTAR, trials.row("Untar" + later, Unit.SECONDS, Target.NONE));
    laterRows.put(Step.COMMIT, trials.row("Commit" + later, Unit.SECONDS, Target.NONE));
    allLater = trials.row("All" + later, Unit.SECONDS, Target.NONE);
  }

  static void run(Trials trials) {
    EverydayWorkload workload = new EverydayWorkload(trials);
    trials.inTurn(EverydayWorkload::isQuick, workload::trial);
    trials.onceSideBySide(contender -> !isQuick(contender), List.of(workload::trial));
  }

  private static boolean isQuick(Contender contender) {
    return contender.writesBack() || contender == BINDFS;
  }

  private static Target target(Step step) {
    return switch (step) {
      case UNTAR -> Target.nearBindfs(WRITE_BACK, 3);
      case COMMIT -> Target.nearBindfs(WRITE_BACK, 2);
      case REMOVE -> Target.under(WRITE_BACK, 1.5);
      case EDIT -> Target.under(WRITE_BACK, 1);
      case BUILD -> Target.under(WRITE_BACK, 2);
      case SAVE -> Target.under(WRITE_BACK, 0.4);
      case SQLITE_QUERIES -> Target.under(WRITE_BACK, 0.3);
      case SQLITE_COMMITS -> Target.nearBindfs(LOCAL_FSYNC, 3);
    };
  }

  private void trial(Contender contender, int run) throws IOException, InterruptedException {
    boolean goesOn = contender == LOCAL_FSYNC || contender == BINDFS;
    List<String> names = new ArrayList<>();
    for (int round = 1; round <= (goesOn ? ROUNDS : 1); round++) {
      names.add(contender + "-" + run + "-" + round);
      Files.createDirectory(bed.export.resolve(names.get(round - 1)));
    }
    try (Client client = bed.mount(contender, Link.FAR)) {
      all.add(contender, round(contender, client, names.get(0), rows));
      if (goesOn) {
        for (String name : names.subList(1, ROUNDS - 1)) {
          round(contender, client, name, Map.of());
        }
        allLater.add(contender, round(contender, client, names.get(ROUNDS - 1), laterRows));
      }
    }
  }

  /** Does all steps in this directory. Returns the seconds until the server had them. */
  private double round(Contender contender, Client client, String name, Map<Step, Row> results)
      throws InterruptedException {
    double start = Double.MAX_VALUE;
    double end = 0;
    for (Step step : Step.values()) {
      // rclone can leave a file that it does not list, and then cannot remove the directory.
      String pardon = contender == RCLONE && step == Step.REMOVE ? " || true" : "";
      Timed timed = Timed.script(work.in(client.dir.resolve(name)), step.script() + pardon);
      if (results.containsKey(step)) {
        results.get(step).add(contender, timed.seconds());
      }
      start = Math.min(start, timed.start());
      end = timed.end();
    }
    Path onServer = bed.export.resolve(name);
    if (contender == RCLONE) {
      return awaitOutcome(onServer, end) - start;
    } else if (contender.writesBack()) {
      end = Timed.script(client.shell, "larder sync \"$DIR\" >&2").end();
    }
    assertThat(work.list(onServer)).isEqualTo(work.outcome());
    return end - start;
  }

  /**
   * For rclone, which cannot be asked. Some files never arrive, so its time ends with the last
   * change on the server. Neither they nor files that it leaves over are held against it.
   */
  private double awaitOutcome(Path onServer, double lastStep) throws InterruptedException {
    List<String> found = work.list(onServer).lines().toList();
    double changed = lastStep;
    while (!lacking(found).isEmpty()) {
      Thread.sleep(POLL_MILLIS);
      double now = Instant.now().toEpochMilli() / 1e3;
      List<String> latest = work.list(onServer).lines().toList();
      if (!latest.equals(found)) {
        found = latest;
        changed = now;
      } else if (now - changed > QUIET.toSeconds()) {
        System.err.println("  From rclone the server never got: " + lacking(found));
        break;
      }
    }
    return changed;
  }

  private List<String> lacking(List<String> found) {
    return work.outcome().lines().filter(file -> !found.contains(file)).toList();
  }
}
