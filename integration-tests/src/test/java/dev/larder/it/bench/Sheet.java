package dev.larder.it.bench;

import java.math.BigDecimal;
import java.math.MathContext;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalDouble;

/**
 * The outcome of one workload, as it is stored.
 *
 * @param machine a sentence on when, where and with which versions it was measured
 * @param runs the usual number of samples
 * @param failed those that gave an error or wrong bytes, or ran out of time
 */
record Sheet(
    Workload workload, String machine, int runs, List<Line> lines, List<Contender> failed) {
  record Figure(double median, int samples) {}

  /** One row, with the verdict that it had beside the others of its run. */
  record Line(
      String title,
      Unit unit,
      List<Contender> columns,
      Map<Contender, Figure> figures,
      Target.Verdict verdict) {
    static Line of(Row row) {
      Map<Contender, Figure> figures = new EnumMap<>(Contender.class);
      for (Contender contender : row.columns) {
        int samples = row.samples(contender).size();
        row.median(contender)
            .ifPresent(median -> figures.put(contender, new Figure(rounded(median), samples)));
      }
      return new Line(row.title, row.unit, row.columns, figures, row.verdict());
    }

    private static double rounded(double value) {
      return BigDecimal.valueOf(value).round(new MathContext(5)).doubleValue();
    }

    OptionalDouble median(Contender contender) {
      Figure figure = figures.get(contender);
      return figure == null ? OptionalDouble.empty() : OptionalDouble.of(figure.median);
    }

    OptionalDouble betterPeer() {
      return Row.betterPeer(this::median);
    }
  }

  /** Whether Larder finished every trial and missed no target. */
  boolean passed() {
    return failed.stream().noneMatch(Contender::isLarder)
        && lines.stream().noneMatch(line -> line.verdict.outcome() == Target.Outcome.MISSED);
  }
}
