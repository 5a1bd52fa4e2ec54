package dev.larder.cli.command;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.cli.control.OtherCache;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.control.Tally;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.output.Json;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.WriteBackStatus;
import dev.larder.proxy.WriteBackStatus.Remark;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.Test;

/** What status and sync say of a journal. */
class WriteBackOutputTest {
  private static final RemotePath ODD = RemotePath.of("a\n%s".getBytes(UTF_8));

  @Test
  void changesThatConcernNoFileAreStillPending() {
    assertThat(text(report(0, 0, journal(true, "", 3, 0))))
        .contains("3 changes (2.0 KiB) pending, the oldest for 3 min", "Write-back on")
        .doesNotContain("all on the server");
  }

  @Test
  void pendingFilesAreNotCalledOpen() {
    assertThat(text(report(2, 0, journal(true, "", 3, 2)))).doesNotContain("open file");
    assertThat(text(report(3, 0, journal(true, "", 3, 2)))).contains("1 open file with unsent");
  }

  @Test
  void saysWhyWriteBackIsNotInUse() {
    StatusReport status = report(0, 0, journal(true, "the server is older", 0, 0));
    assertThat(text(status)).contains("NOT IN USE", "the server is older", "all on the server");
    assertThat(Json.write(status))
        .contains("\"enabled\":true,\"active\":false,\"reason\":\"the server is older\"");
  }

  @Test
  void aMountWithoutTheFlagShowsAnEarlierJournal() {
    assertThat(text(report(1, 0, journal(false, "", 1, 1)))).contains("an earlier mount's");
  }

  @Test
  void refusalsAndConflictsAreListedWithTheirNamesAsText() {
    List<Remark> refused = Collections.nCopies(7, new Remark(ODD, "disk full"));
    List<Remark> conflicts = List.of(new Remark(ODD, "copy"));
    StatusReport status =
        report(1, 0, new WriteBackStatus(true, "", 7, 0, 1, Duration.ZERO, refused, conflicts));
    assertThat(text(status))
        .contains("7 changes REFUSED", "a\\x0a%s: disk full", "and 2 more", "your version is copy")
        .contains("larder recover /m");
    assertThat(Json.write(status))
        .contains("\"conflicts\":[{\"path\":\"a\\\\x0a%s\",\"copy\":\"copy\"}]");
    assertThat(Json.read(Json.write(status), StatusReport.class)).isEqualTo(status);
  }

  @Test
  void aReleasedMountsReportHasNothingPending() {
    StatusReport status =
        Json.read("{\"mount_point\":\"/m\",\"cache\":{},\"transfers\":{}}", StatusReport.class);
    assertThat(text(status)).contains("all on the server").doesNotContain("Write-back");
    assertThat(Json.write(status)).contains("\"write_back\":{\"enabled\":false");
  }

  @Test
  void syncSucceedsOnlyIfTheServerLacksNothingEarlier() {
    WriteBackStatus empty = journal(true, "", 0, 0);
    assertThat(SyncCommand.verdict(report(0, 0, empty), 0)).endsWith("all on the server");
    assertThat(SyncCommand.verdict(report(0, 0, journal(true, "", 1, 0)), 0)).endsWith("meanwhile");
    assertThat(SyncCommand.verdict(report(false, 0, 0, empty), 0)).contains("server is away");
    assertThatThrownBy(() -> SyncCommand.verdict(report(1, 0, empty), 1))
        .hasMessageContaining("1 open file");
    assertThatThrownBy(() -> SyncCommand.verdict(report(0, 1, empty), 0))
        .hasMessageContaining("larder recover /m");
    StatusReport beside =
        report(0, 0, empty).with(null, List.of(new OtherCache("/old", null, true)), false);
    assertThatThrownBy(() -> SyncCommand.verdict(beside, 0))
        .hasMessageContaining("--cache-dir /old");
  }

  @Test
  void theBarCountsChangesThatHaveNoBytes() {
    assertThat(ProgressMeter.line(new Tally(1, 2, 0, 0), "changes", 80))
        .startsWith("[##########----------]");
  }

  private static WriteBackStatus journal(boolean asked, String obstacle, long changes, long files) {
    return new WriteBackStatus(
        asked, obstacle, changes, 2048, files, Duration.ofSeconds(200), List.of(), List.of());
  }

  private static StatusReport report(int unsentFiles, int kept, WriteBackStatus journal) {
    return report(true, unsentFiles, kept, journal);
  }

  private static StatusReport report(
      boolean connected, int unsentFiles, int kept, WriteBackStatus journal) {
    return new StatusReport(
        "/m",
        "files:7733",
        connected,
        1,
        0,
        0,
        0,
        new StatusReport.Cache("/c", 0, 0, 0, 0, 0, 0, 0, 0),
        new StatusReport.Transfers(0, 0),
        unsentFiles,
        kept,
        0,
        1,
        null,
        WriteBackReport.of(journal),
        null,
        List.of(),
        false);
  }

  private static String text(StatusReport status) {
    return String.join("\n", StatusText.lines(status));
  }
}
