package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.LARDER;

import java.util.OptionalDouble;
import java.util.function.DoublePredicate;

/** What Larder must reach in a row. */
interface Target {
  Target NONE = row -> new Verdict("", Outcome.OPEN, "");

  /** A target stays open when a figure that it needs was not measured. */
  enum Outcome {
    MET,
    MISSED,
    OPEN
  }

  /** The target in words, how it came out, and the ratio that decided it, if the table lacks it. */
  record Verdict(String goal, Outcome outcome, String detail) {}

  Verdict judge(Row row);

  static Target leadOf(double factor) {
    String goal = Unit.rounded(factor) + "× the better peer";
    return row -> new Verdict(goal, outcome(row.lead(), lead -> lead >= factor), "");
  }

  static Target aheadOfPeers(Contender contender) {
    return row ->
        byRatio(
            contender.label + " ahead of both peers",
            Row.ratio(row.betterPeer(), row.median(contender)),
            ratio -> ratio > 1);
  }

  /** So many files in the time of each round trip. */
  static Target filesPerRoundTrip(int files, Link link, int least) {
    double oneEach = files * link.roundTrip.toMillis() / 1e3;
    return row -> {
      OptionalDouble reached = Row.ratio(OptionalDouble.of(oneEach), row.median(LARDER));
      return new Verdict(
          least + " files for each round trip",
          outcome(reached, count -> count >= least),
          reached.isPresent() ? Unit.rounded(reached.getAsDouble()) : "");
    };
  }

  static Target under(double limit) {
    return under(LARDER, limit);
  }

  static Target under(Contender contender, double limit) {
    return row ->
        new Verdict(
            "under " + row.unit.format(limit),
            outcome(row.median(contender), value -> value < limit),
            "");
  }

  /** Judged by the worst run, where the other targets take the median. */
  static Target zero() {
    return row -> {
      OptionalDouble worst = row.samples(LARDER).stream().mapToDouble(value -> value).max();
      return new Verdict("none", outcome(worst, value -> value == 0), "");
    };
  }

  static Target nearLocal(double factor) {
    return row ->
        byRatio(
            "at most " + Unit.rounded(factor) + "× the local time",
            Row.ratio(row.median(LARDER), row.median(Contender.LOCAL)),
            ratio -> ratio <= factor);
  }

  /** For a row with ten times the files or bytes of {@code tenth}. */
  static Target linearFrom(Row tenth) {
    return row ->
        byRatio(
            "at most 10× a tenth of the load",
            Row.ratio(row.median(LARDER), tenth.median(LARDER)),
            ratio -> ratio <= 10);
  }

  static Target fasterThan(Row slow, String name, double factor) {
    return row ->
        byRatio(
            Unit.rounded(factor) + "× " + name,
            Row.ratio(slow.median(LARDER), row.median(LARDER)),
            ratio -> ratio >= factor);
  }

  static Target nearBindfs(Contender contender, double factor) {
    return row ->
        byRatio(
            "at most " + Unit.rounded(factor) + "× bindfs",
            Row.ratio(row.median(contender), row.median(Contender.BINDFS)),
            ratio -> ratio <= factor);
  }

  static Target both(Target first, Target second) {
    return row -> {
      Verdict one = first.judge(row);
      Verdict other = second.judge(row);
      return new Verdict(
          one.goal() + ", and " + other.goal(),
          one.outcome() == Outcome.MET ? other.outcome() : one.outcome(),
          one.detail() + other.detail());
    };
  }

  private static Verdict byRatio(String goal, OptionalDouble ratio, DoublePredicate good) {
    String detail = ratio.isPresent() ? Unit.rounded(ratio.getAsDouble()) + "×" : "";
    return new Verdict(goal, outcome(ratio, good), detail);
  }

  private static Outcome outcome(OptionalDouble value, DoublePredicate good) {
    if (value.isEmpty()) {
      return Outcome.OPEN;
    }
    return good.test(value.getAsDouble()) ? Outcome.MET : Outcome.MISSED;
  }
}
