package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.stream.Stream;

/** Walks through the disk calls of the changes in {@code mutations.py}. */
final class Steps {
  static final List<String> NAMING =
      List.of("create", "create_large", "mkdir", "rmdir", "symlink", "link", "unlink", "rename");
  private static final List<String> IN_PLACE =
      List.of("edit", "append", "rewrite", "rewrite_large", "truncate", "chmod", "setxattr");
  static final List<String> ALL = Stream.concat(IN_PLACE.stream(), NAMING.stream()).toList();

  /** One change with a fault at one step. */
  interface Trial {
    /** Returns the disk calls up to the fault; fewer than {@code step} if there is no such step. */
    List<String> run(String change, int step) throws Exception;
  }

  private Steps() {}

  /** Tries every step of each change, and last a step beyond its end. */
  static void walk(String fault, List<String> changes, Trial trial) throws Exception {
    int trials = 0;
    for (String change : changes) {
      List<String> calls;
      int step = 0;
      do {
        step++;
        trials++;
        try {
          calls = trial.run(change, step);
        } catch (AssertionError e) {
          throw new AssertionError("%s at step %d of %s: %s".formatted(fault, step, change, e), e);
        }
      } while (calls.size() >= step);
      assertThat(calls).as("the disk calls of " + change).isNotEmpty();
      System.out.printf("%s, %s: %s%n", fault, change, calls);
    }
    System.out.printf("%s: %d trials%n", fault, trials);
  }
}
