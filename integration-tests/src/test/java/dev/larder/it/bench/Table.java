package dev.larder.it.bench;

import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalDouble;

/** The results as Markdown. */
final class Table {
  private Table() {}

  static String of(List<Sheet> sheets) {
    Map<List<Contender>, StringBuilder> tables = new LinkedHashMap<>();
    Map<String, List<String>> origins = new LinkedHashMap<>();
    for (Sheet sheet : sheets) {
      for (Sheet.Line row : sheet.lines()) {
        tables
            .computeIfAbsent(row.columns(), columns -> new StringBuilder(head(columns)))
            .append(line(cells(row, sheet.runs())));
      }
      String origin =
          "%s Medians of %d runs, or of the number in brackets."
              .formatted(sheet.machine(), sheet.runs());
      origins
          .computeIfAbsent(origin, absent -> new ArrayList<>())
          .add("`" + sheet.workload() + "`");
    }
    StringBuilder text = new StringBuilder(String.join("\n", tables.values()));
    text.append("\nLess is better.\n\n");
    origins.forEach(
        (origin, workloads) ->
            text.append("- " + String.join(", ", workloads) + ": " + origin + "\n"));
    for (Sheet sheet : sheets) {
      for (Contender failed : sheet.failed()) {
        text.append(
            "- %s failed in the workload `%s`.\n".formatted(failed.label, sheet.workload()));
      }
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

  private static List<String> cells(Sheet.Line row, int runs) {
    List<String> cells = new ArrayList<>(List.of(row.title()));
    for (Contender contender : row.columns()) {
      Sheet.Figure figure = row.figures().get(contender);
      String note = figure == null || figure.samples() == runs ? "" : " [" + figure.samples() + "]";
      cells.add(figure == null ? "" : row.unit().format(figure.median()) + note);
    }
    if (row.columns().equals(Contender.USUAL)) {
      OptionalDouble lead = Row.ratio(row.betterPeer(), row.median(Contender.LARDER));
      cells.add(lead.isPresent() ? lead(lead.getAsDouble()) : "");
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
