package dev.larder.it.simulation;

import java.util.ArrayList;
import java.util.List;

/** What has happened in one episode. */
final class Trace {
  private static final int REPORTED_LINES = 120;

  private final List<String> all = new ArrayList<>();
  private final List<String> fixed = new ArrayList<>();
  private final List<String> batches = new ArrayList<>();
  private final List<Step> steps = new ArrayList<>();

  synchronized void begin(Step step) {
    steps.add(step);
    fix(step.toString());
  }

  /** Two mounts' batches may overtake each other within a step, so their order does not count. */
  synchronized void endStep() {
    batches.stream().sorted().forEach(fixed::add);
    batches.clear();
  }

  /** Adds what the steps alone decide. */
  synchronized void fix(String line) {
    fixed.add(line);
    note(line);
  }

  /** Adds what only helps the reader of a failure. */
  synchronized void note(String line) {
    all.add(line);
  }

  synchronized void addBatch(String line) {
    batches.add(line);
    note(line);
  }

  /** For a step whose batches end wherever its threads happen to be. */
  synchronized void dropBatches() {
    batches.clear();
  }

  synchronized List<Step> steps() {
    return List.copyOf(steps);
  }

  /** The steps, each batch's changes, and the export after each fault. */
  synchronized List<String> fixedLines() {
    return List.copyOf(fixed);
  }

  /** It grows for as long as nothing hangs. */
  synchronized int length() {
    return all.size();
  }

  synchronized String tail() {
    return String.join("\n", all.subList(Math.max(0, all.size() - REPORTED_LINES), all.size()));
  }
}
