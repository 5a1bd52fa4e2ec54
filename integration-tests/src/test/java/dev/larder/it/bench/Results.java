package dev.larder.it.bench;

import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** The rows of one benchmark run, and the trials that failed. */
final class Results {
  /** A trial that gave an error or wrong bytes, or ran out of time. */
  record Failure(String workload, Contender contender) {}

  final List<Row> rows = new CopyOnWriteArrayList<>();
  final List<Failure> failures = new CopyOnWriteArrayList<>();

  /** Whether Larder finished every trial and missed no target. */
  boolean passed() {
    return failures.stream().noneMatch(failure -> failure.contender().isLarder())
        && rows.stream().noneMatch(row -> row.verdict().outcome() == Target.Outcome.MISSED);
  }
}
