package dev.larder.it.bench;

import java.util.DoubleSummaryStatistics;
import java.util.List;
import java.util.Locale;

/** The timed rows that have a peer, as bars on a logarithmic axis, in SVG. */
final class Chart {
  private static final int WIDTH = 860;
  private static final int LEFT = 310;
  private static final int RIGHT = 70;
  private static final int TOP = 64;
  private static final int BAR = 12;
  private static final int GROUP = Contender.USUAL.size() * BAR + 14;

  private final StringBuilder svg = new StringBuilder();
  private final List<Sheet.Line> rows;
  private final int lowestPower;
  private final int highestPower;

  private Chart(List<Sheet.Line> rows) {
    this.rows = rows;
    DoubleSummaryStatistics range =
        rows.stream()
            .flatMap(row -> Contender.USUAL.stream().map(row::median))
            .flatMapToDouble(median -> median.stream())
            .summaryStatistics();
    lowestPower = (int) Math.floor(Math.log10(Math.min(range.getMin(), 0.1)));
    highestPower = (int) Math.ceil(Math.log10(Math.max(range.getMax(), 1)));
  }

  static String of(List<Sheet> sheets) {
    return new Chart(
            sheets.stream()
                .flatMap(sheet -> sheet.lines().stream())
                .filter(row -> row.columns().equals(Contender.USUAL))
                .filter(row -> row.unit() == Unit.SECONDS && row.betterPeer().isPresent())
                .toList())
        .draw();
  }

  private String draw() {
    int bottom = TOP + rows.size() * GROUP;
    add(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 %d %d' width='%1$d'"
            + " font-family='sans-serif' font-size='12' fill='#222'>",
        WIDTH, bottom + 28);
    add("<title>Median time of each workload</title>");
    add("<rect width='100%%' height='100%%' fill='#fff'/>");
    text(LEFT, 20, "start", "Median time on a logarithmic axis; shorter is better");
    for (Contender contender : Contender.USUAL) {
      int x = LEFT + Contender.USUAL.indexOf(contender) * 100;
      bar(x, 32, BAR, contender);
      text(x + BAR + 5, 42, "start", contender.label);
    }
    for (int power = lowestPower; power <= highestPower; power++) {
      double seconds = Math.pow(10, power);
      add("<path d='M%.1f %dV%d' stroke='#ddd'/>", x(seconds), TOP - 6, bottom);
      text(x(seconds), bottom + 16, "middle", Unit.SECONDS.format(seconds));
    }
    for (int index = 0; index < rows.size(); index++) {
      group(rows.get(index), TOP + index * GROUP);
    }
    add("</svg>");
    return svg.toString();
  }

  private void group(Sheet.Line row, int top) {
    text(
        LEFT - 10, top + Contender.USUAL.size() * BAR / 2 + 4, "end", row.title().replace("`", ""));
    for (Contender contender : Contender.USUAL) {
      int y = top + Contender.USUAL.indexOf(contender) * BAR;
      row.median(contender)
          .ifPresent(
              seconds -> {
                bar(LEFT, y, Math.max(1, x(seconds) - LEFT), contender);
                add(
                    "<text x='%.1f' y='%d' font-size='10'>%s</text>",
                    x(seconds) + 4, y + BAR - 3, row.unit().format(seconds));
              });
    }
  }

  private double x(double seconds) {
    double share = (Math.log10(seconds) - lowestPower) / (highestPower - lowestPower);
    return LEFT + share * (WIDTH - LEFT - RIGHT);
  }

  private void bar(int x, int y, double width, Contender contender) {
    // From the Okabe-Ito palette, which colour-blind readers can tell apart.
    String colour =
        switch (contender) {
          case LARDER, WRITE_BACK, LOCAL_FSYNC -> "#0072b2";
          case SSHFS -> "#e69f00";
          case RCLONE -> "#cc79a7";
          case BINDFS -> "#009e73";
          case LOCAL, RSYNC -> "#999";
        };
    add("<rect x='%d' y='%d' width='%.1f' height='%d' fill='%s'/>", x, y, width, BAR - 1, colour);
  }

  private void text(double x, int y, String anchor, String content) {
    String escaped = content.replace("&", "&amp;").replace("<", "&lt;");
    add("<text x='%.1f' y='%d' text-anchor='%s'>%s</text>", x, y, anchor, escaped);
  }

  private void add(String format, Object... arguments) {
    svg.append(String.format(Locale.ROOT, format, arguments)).append('\n');
  }
}
