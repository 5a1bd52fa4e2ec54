package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Walks through the disk calls of the changes in {@code mutations.py}: a sample that {@code
 * larder.seed} draws, or with {@code larder.everyStep} all of them.
 */
final class Steps {
  static final List<String> NAMING =
      List.of("create", "create_large", "mkdir", "rmdir", "symlink", "link", "unlink", "rename");
  private static final List<String> IN_PLACE =
      List.of("edit", "append", "rewrite", "rewrite_large", "truncate", "chmod", "setxattr");
  static final List<String> ALL = Stream.concat(IN_PLACE.stream(), NAMING.stream()).toList();

  static final int EVERY = Integer.MAX_VALUE;

  private static final boolean TRIES_EVERY_STEP = Boolean.getBoolean("larder.everyStep");
  private static final long SEED = Long.getLong("larder.seed", 1);

  /** One change with a fault at one step. */
  interface Trial {
    /** Returns the disk calls up to the fault; fewer than {@code step} if there is no such step. */
    List<String> run(String change, int step) throws Exception;
  }

  private final Trial harmless;

  /** {@code harmless} does nothing at a step beyond the last, and so counts a change's steps. */
  Steps(Trial harmless) {
    this.harmless = harmless;
  }

  /**
   * Makes about so many trials, spread over the changes. The moment after the end is a step too.
   */
  void walk(String fault, List<String> changes, int sample, Trial trial) throws Exception {
    Random random = new Random(SEED * 31 + fault.hashCode());
    List<String> chosen = drawn(changes, sample, random);
    int trials = 0;
    for (String change : chosen) {
      List<String> calls = harmless.run(change, Integer.MAX_VALUE);
      assertThat(calls).as("the disk calls of " + change).isNotEmpty();
      List<Integer> all = IntStream.rangeClosed(1, calls.size() + 1).boxed().toList();
      List<Integer> steps = drawn(all, sample / chosen.size(), random);
      for (int step : steps) {
        try {
          trial.run(change, step);
        } catch (AssertionError e) {
          throw new AssertionError("%s at step %d of %s: %s".formatted(fault, step, change, e), e);
        }
      }
      trials += steps.size();
      System.out.printf("%s, %s: steps %s of %s%n", fault, change, steps, calls);
    }
    System.out.printf("%s: %d trials%n", fault, trials);
  }

  private static <T> List<T> drawn(List<T> all, int count, Random random) {
    if (TRIES_EVERY_STEP || count >= all.size()) {
      return all;
    }
    List<T> shuffled = new ArrayList<>(all);
    Collections.shuffle(shuffled, random);
    return shuffled.subList(0, count);
  }
}
