package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Shell;
import java.nio.file.Path;

/** Programs that make 100 small files over a long link. */
final class SmallFileWorkloads {
  /** Makes LOCAL/files, and LOCAL/files.tar of it. */
  static final String HUNDRED_FILES =
      """
      mkdir "$LOCAL/files"
      headers=(%s/*.h)
      cp -p "${headers[@]:0:100}" "$LOCAL/files"
      tar -C "$LOCAL/files" -cf "$LOCAL/files.tar" .
      """
          .formatted(TreeWorkload.HEADERS);

  static final String UNTAR =
      "mkdir \"$DIR/$NAME\"; tar -C \"$DIR/$NAME\" -xf \"$LOCAL/files.tar\"";

  private SmallFileWorkloads() {}

  static void untar(Trials trials) {
    Testbed bed = trials.bed;
    Row row =
        trials.row("Untar 100 files into a new directory, 20 ms", Unit.SECONDS, Target.leadOf(1.5));
    bed.shell.ok(HUNDRED_FILES);
    Trials.Trial trial =
        (contender, run) -> {
          try (Client client = bed.mount(contender, Link.FAR)) {
            row.add(contender, write(bed, client, contender.name() + run, UNTAR));
          }
        };
    trials.once(contender -> contender == Contender.SSHFS, trial);
    trials.inTurn(contender -> contender != Contender.SSHFS, trial);
  }

  static void git(Trials trials) {
    Testbed bed = trials.bed;
    Row clone = trials.row("`git clone` of 100 files, 20 ms", Unit.SECONDS, Target.NONE);
    Row status = trials.row("`git status` in that clone", Unit.SECONDS, Target.NONE);
    String git = "export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1\n";
    bed.shell.ok(
        HUNDRED_FILES
            + git
            + """
            export GIT_DIR="$LOCAL/origin"
            git init -q --bare
            git --work-tree "$LOCAL/files" add .
            git --work-tree "$LOCAL/files" -c user.name=Bench -c user.email=bench@localhost \\
              commit -qm Headers
            """);
    Trials.Trial trial =
        (contender, run) -> {
          String name = contender.name() + run;
          try (Client client = bed.mount(contender, Link.FAR)) {
            String script = git + "git clone -q \"file://$LOCAL/origin\" \"$DIR/$NAME\"";
            clone.add(contender, write(bed, client, name, script));
            // Git reads and indexes again the files that are as new as its index, once.
            Thread.sleep(1100);
            Shell shell = client.shell.with("NAME", name);
            String check = git + "git -C \"$DIR/$NAME\" status --porcelain > \"$LOCAL/changes\"";
            shell.ok(check);
            double seconds = Timed.script(shell, check).seconds();
            assertThat(bed.local.resolve("changes")).isEmptyFile();
            status.add(contender, seconds);
          }
        };
    trials.once(Contender::isPeer, trial);
    trials.inTurn(contender -> !contender.isPeer(), trial);
  }

  /** Times a script that copies the hundred files to DIR/NAME, and checks them on the server. */
  private static double write(Testbed bed, Client client, String name, String script)
      throws Exception {
    Shell shell = client.shell.with("NAME", name);
    Path files = bed.local.resolve("files");
    Timed timed = Timed.script(shell, script).untilArrived(files, bed.export.resolve(name));
    await().untilAsserted(() -> shell.ok("diff -rq -x .git \"$LOCAL/files\" \"$EXPORT/$NAME\""));
    return timed.seconds();
  }
}
