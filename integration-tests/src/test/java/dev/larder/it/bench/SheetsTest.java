package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SheetsTest {
  private static Sheet sheet(Workload workload, String machine, double seconds) {
    Row row = new Row("Row of " + workload, Unit.SECONDS, Target.leadOf(2), Contender.USUAL);
    row.add(Contender.LARDER, seconds);
    row.add(Contender.SSHFS, 6);
    return new Sheet(workload, machine, 1, List.of(Sheet.Line.of(row)), List.of());
  }

  @Test
  void aRunReplacesItsOwnWorkloadsAndKeepsTheOthersWithTheirDate(@TempDir Path directory)
      throws IOException {
    Path file = directory.resolve("figures.json");
    Sheets.update(file, List.of(sheet(Workload.TREE, "Old.", 4), sheet(Workload.READ, "Old.", 5)));
    Sheets.update(file, List.of(sheet(Workload.TREE, "New.", 2)));

    assertThat(Table.of(Sheets.read(file)))
        .containsSubsequence(
            "| Row of tree | 2 s | 6 s |",
            "| 3× | 2× the better peer | met |",
            "| Row of read | 5 s | 6 s |",
            "**missed**",
            "`tree`: New.",
            "`read`: Old.")
        .doesNotContain("| 4 s");
  }

  @Test
  void thePagesShowTheStoredFigures() throws IOException {
    Path docs = Rig.root().resolve("docs");
    List<Sheet> all = Sheets.read(docs.resolve("performance.json"));
    assertThat(Files.readString(docs.resolve("performance.md")))
        .contains(Table.of(Sheets.onPage(all, true)));
    assertThat(Files.readString(docs.resolve("benchmark.md")))
        .contains(Table.of(Sheets.onPage(all, false)));
  }
}
