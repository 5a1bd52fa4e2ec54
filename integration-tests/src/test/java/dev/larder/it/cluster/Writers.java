package dev.larder.it.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Shell;
import java.util.List;

/**
 * Programs that keep writing on two mounts, and the check that each of their steps counted once.
 */
final class Writers {
  private static final String INSERT =
      "sqlite3 -cmd '.timeout 60000' \"$A/db\" \"insert into rows values (%d, $n)\"";

  /**
   * Or a journal would outgrow slow storage, and each of SQLite's syncs would wait longer than the
   * last.
   */
  private static final String PACE = "; ((n % 5)) || sync \"$A/files\" \"$A/log\"";

  private final Shell shell;
  private final List<Job> jobs;

  /** The shell knows the two mounts as A and W, and the export as E. */
  Writers(Shell shell) {
    this.shell = shell;
    shell.ok(
        "mkdir \"$A/files\"; touch \"$A/log\"; sqlite3 \"$A/db\" 'create table rows (side, n)'");
    jobs =
        List.of(
            repeat("seq $n 20000 > \"$A/files/new\"; mv \"$A/files/new\" \"$A/files/$n\"" + PACE),
            repeat("echo $n | dd of=\"$A/log\" oflag=append conv=notrunc status=none" + PACE),
            repeat(INSERT.formatted(1)),
            repeat("A=$W; " + INSERT.formatted(2) + "; sleep 0.2"));
  }

  /** Runs a step with n = 1, 2, 3 until told to stop, and prints n after each success. */
  private Job repeat(String step) {
    return shell.start(
        "n=0; until [ -e stop ]; do n=$((n + 1)); " + step + "; echo $n; sleep 0.05; done");
  }

  private static long rounds(Job writer) {
    return writer.stdout().lines().count();
  }

  void awaitMoreRounds() {
    List<Long> before = jobs.stream().map(Writers::rounds).toList();
    for (int index = 0; index < jobs.size(); index++) {
      jobs.get(index).awaitLine(Long.toString(before.get(index) + 3), Cluster.PATIENCE);
    }
  }

  void stopAndCheck() {
    shell.ok("touch stop");
    jobs.forEach(writer -> writer.await(Cluster.PATIENCE).ok());
    // The other mount comes before the export, since its reads bring in what is in a journal.
    for (String view : List.of("A", "W", "E")) {
      shell
          .with("VIEW", view)
          .with("FILES", rounds(jobs.get(0)))
          .with("LOGGED", rounds(jobs.get(1)))
          .with("ROWS1", rounds(jobs.get(2)))
          .with("ROWS2", rounds(jobs.get(3)))
          .ok(
              """
              cd "${!VIEW}"
              diff <(seq "$FILES") <(ls files | sort -n)
              for n in $(seq "$FILES"); do seq $n 20000 | cmp - files/$n; done
              diff <(seq "$LOGGED") log
              diff <(echo ok; seq "$ROWS1"; seq "$ROWS2") \\
                <(sqlite3 db 'pragma integrity_check; select n from rows order by side, n')
              """);
    }
    assertThat(shell.ok("larder recover \"$A\" --json")).isEqualToIgnoringWhitespace("[]");
  }
}
