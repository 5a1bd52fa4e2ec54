package dev.larder.it.bench;

import java.util.ArrayList;
import java.util.List;
import java.util.OptionalDouble;

/** The results as Markdown. */
final class Table {
  private Table() {}

  static String of(Results results, int runs) {
    StringBuilder text = new StringBuilder();
    for (List<Contender> columns :
        results.rows.stream().map(row -> row.columns).distinct().toList()) {
      text.append(text.isEmpty() ? "" : "\n").append(head(columns));
      results.rows.stream()
          .filter(row -> row.columns.equals(columns))
          .forEach(row -> text.append(line(cells(row, runs))));
    }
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

  private static String head(List<Contender> columns) {
    List<String> head = new ArrayList<>(List.of("Workload"));
    columns.forEach(contender -> head.add(contender.label));
    if (columns.equals(Contender.USUAL)) {
      head.add("Better peer ÷ Larder");
    }
    head.addAll(List.of("Target", "Result"));
    return line(head) + "|---|" + "--:|".repeat(head.size() - 3) + "---|---|\n";
  }

  private static List<String> cells(Row row, int runs) {
    List<String> cells = new ArrayList<>(List.of(row.title));
    for (Contender contender : row.columns) {
      OptionalDouble median = row.median(contender);
      int count = row.samples(contender).size();
      String note = count == runs ? "" : " [" + count + "]";
      cells.add(median.isPresent() ? row.unit.format(median.getAsDouble()) + note : "");
    }
    if (row.columns.equals(Contender.USUAL)) {
      cells.add(row.lead().isPresent() ? lead(row.lead().getAsDouble()) : "");
    }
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
