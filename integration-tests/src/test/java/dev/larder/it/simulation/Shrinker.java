package dev.larder.it.simulation;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;

/** Leaves out of a failing trace as many steps as it can. */
final class Shrinker {
  private Shrinker() {}

  /** Unless the time runs out, the result no longer fails once any one step is taken out. */
  static <T> List<T> shrink(List<T> failing, Predicate<List<T>> fails, Duration limit) {
    long deadline = System.nanoTime() + limit.toNanos();
    List<T> steps = failing;
    for (int span = Math.max(1, steps.size() / 2); ; span = Math.max(1, span / 2)) {
      int before = steps.size();
      for (int from = 0; from < steps.size(); ) {
        if (System.nanoTime() - deadline > 0) {
          return steps;
        }
        List<T> fewer = new ArrayList<>(steps);
        fewer.subList(from, Math.min(steps.size(), from + span)).clear();
        if (fails.test(fewer)) {
          steps = fewer;
        } else {
          from += span;
        }
      }
      if (span == 1 && steps.size() == before) {
        return steps;
      }
    }
  }
}
