package dev.larder.it.bench;

import java.util.ArrayList;
import java.util.List;
import java.util.OptionalDouble;

/** The results as Markdown. */
final class Table {
  private Table() {}

  static String of(Results results, int runs) {
    List<String> head = new ArrayList<>(List.of("Workload"));
    for (Contender contender : Contender.values()) {
      head.add(contender.label);
    }
    head.addAll(List.of("Better peer ÷ Larder", "Target", "Result"));
    StringBuilder text = new StringBuilder(line(head));
    text.append("|---|").append("--:|".repeat(head.size() - 3)).append("---|---|\n");
    results.rows.forEach(row -> text.append(line(cells(row, runs))));
    text.append(
        "%nFigures are medians of %d runs, or of the number in brackets. Less is better.%n"
            .formatted(runs));
    for (Results.Failure failure : results.failures.stream().distinct().toList()) {
      text.append(
          "%n%s failed in the workload `%s`.%n"
              .formatted(failure.contender().label, failure.workload()));
    }
    return text.toString();
  }

  static String line(List<String> cells) {
    return "| " + String.join(" | ", cells) + " |\n";
  }

  private static List<String> cells(Row row, int runs) {
    List<String> cells = new ArrayList<>(List.of(row.title));
    for (Contender contender : Contender.values()) {
      OptionalDouble median = row.median(contender);
      int count = row.samples(contender).size();
      String note = count == runs ? "" : " [" + count + "]";
      cells.add(median.isPresent() ? row.unit.format(median.getAsDouble()) + note : "");
    }
    cells.add(row.lead().isPresent() ? lead(row.lead().getAsDouble()) : "");
    Target.Verdict verdict = row.verdict();
    cells.add(verdict.goal());
    String detail = verdict.detail().isEmpty() ? "" : " (" + verdict.detail() + ")";
    cells.add(
        switch (verdict.outcome()) {
          case MET -> "met" + detail;
          case MISSED -> "**missed**" + detail;
          case OPEN -> verdict.goal().isEmpty() ? "" : "not measured";
        });
    return cells;
  }

  private static String lead(double factor) {
    return Unit.rounded(factor) + (factor < 1 ? "×, peer wins" : "×");
  }
}
