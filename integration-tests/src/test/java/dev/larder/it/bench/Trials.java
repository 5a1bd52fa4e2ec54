package dev.larder.it.bench;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Predicate;

/** Runs one workload's trials, each under a time limit, and records those that fail. */
final class Trials {
  /**
   * What the command line chose.
   *
   * @param rest how long a mount lies idle before a warm run
   * @param shrink what the workloads everyday and moved divide their sizes by
   */
  record Plan(Set<Contender> contenders, int runs, Duration rest, int shrink) {}

  /** One run of one contender. */
  interface Trial {
    void run(Contender contender, int run) throws Exception;
  }

  private record Started(Contender contender, Future<?> end) {}

  final Testbed bed;
  final Plan plan;
  private final Workload workload;
  private final List<Row> rows = new CopyOnWriteArrayList<>();
  private final Set<Contender> failed = ConcurrentHashMap.newKeySet();

  Trials(Workload workload, Plan plan, Testbed bed) {
    this.workload = workload;
    this.plan = plan;
    this.bed = bed;
  }

  Row row(String title, Unit unit, Target target) {
    Row row = new Row(title, unit, target, workload.contenders);
    rows.add(row);
    return row;
  }

  void inTurn(Trial trial) {
    inTurn(contender -> true, trial);
  }

  /** Round after round, so that a drift in the machine's speed falls on all alike. */
  void inTurn(Predicate<Contender> who, Trial trial) {
    for (int run = 0; run < plan.runs(); run++) {
      round(who, run, trial);
    }
  }

  /** A single run each, for what is slow and varies little. */
  void once(Predicate<Contender> who, Trial trial) {
    round(who, 0, trial);
  }

  /** All runs at once, for trials that do little but wait for the link. */
  void sideBySide(Predicate<Contender> who, Trial trial) {
    List<Started> all = new ArrayList<>();
    for (Contender contender : chosen(who)) {
      for (int run = 0; run < plan.runs(); run++) {
        all.add(start(contender, run, trial));
      }
    }
    all.forEach(this::finish);
  }

  /** Runs each of several trials once, side by side. */
  void onceSideBySide(Predicate<Contender> who, List<Trial> trials) {
    List<Started> all = new ArrayList<>();
    chosen(who).forEach(contender -> trials.forEach(trial -> all.add(start(contender, 0, trial))));
    all.forEach(this::finish);
  }

  Sheet sheet(String machine) {
    return new Sheet(
        workload,
        machine,
        plan.runs(),
        rows.stream().map(Sheet.Line::of).toList(),
        failed.stream().sorted().toList());
  }

  private void round(Predicate<Contender> who, int run, Trial trial) {
    chosen(who).forEach(contender -> finish(start(contender, run, trial)));
  }

  private List<Contender> chosen(Predicate<Contender> who) {
    return plan.contenders().stream()
        .filter(workload.contenders::contains)
        .filter(who)
        .filter(contender -> !failed.contains(contender))
        .sorted()
        .toList();
  }

  /** On a thread that can be left behind, because a call on a stuck mount ignores interrupts. */
  private Started start(Contender contender, int run, Trial trial) {
    FutureTask<Boolean> task =
        new FutureTask<>(
            () -> {
              bed.prepare(contender);
              trial.run(contender, run);
              return true;
            });
    Thread thread = new Thread(task, "trial");
    thread.setDaemon(true);
    thread.start();
    return new Started(contender, task);
  }

  private void finish(Started trial) {
    try {
      trial.end().get(workload.trialLimit.toSeconds(), TimeUnit.SECONDS);
    } catch (ExecutionException | TimeoutException e) {
      failed.add(trial.contender());
      System.err.printf("  %s failed:%n", trial.contender().label);
      e.printStackTrace();
      if (trial.contender().isLarder()) {
        bed.printLogs();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new IllegalStateException(e);
    }
  }
}
