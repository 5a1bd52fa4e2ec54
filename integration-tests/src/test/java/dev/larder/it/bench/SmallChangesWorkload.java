package dev.larder.it.bench;

import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Many small changes on loopback, where the cost of each call and each sync shows. */
final class SmallChangesWorkload {
  static final List<Contender> CONTENDERS =
      List.of(
          Contender.LARDER,
          Contender.WRITE_BACK,
          Contender.SSHFS,
          Contender.RCLONE,
          Contender.BINDFS);

  private static final int APPENDS = 100_000;
  private static final int LINE_BYTES = 64;
  private static final int REMOVED_WIDTH = 14;

  private SmallChangesWorkload() {}

  static void run(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Target writeBackAhead = Target.aheadOfPeers(Contender.WRITE_BACK);
    Row appends =
        trials.row(
            "100,000 appends of 64 bytes, loopback",
            Unit.SECONDS,
            Target.aheadOfPeers(Contender.LARDER));
    Row copy = trials.row("`cp -r` of the headers into the mount", Unit.SECONDS, writeBackAhead);
    Row remove = trials.row("`rm -rf` of 1,191 entries", Unit.SECONDS, writeBackAhead);
    Noise.create(bed.local, "lines/log", (long) APPENDS * LINE_BYTES);
    Shapes.fiveToADirectory(bed.local.resolve("doomed"), REMOVED_WIDTH);
    trials.inTurn(
        (contender, run) -> {
          String name = contender + "-" + run;
          Path onServer = Files.createDirectory(bed.export.resolve(name));
          Shell direct = bed.shell.with("THERE", onServer).with("HEADERS", TreeWorkload.HEADERS);
          direct.ok("cp -r \"$LOCAL/doomed\" \"$THERE\"; sync -f \"$THERE\"");
          try (Client client = bed.mount(contender, Link.LOOPBACK)) {
            Shell shell = client.shell.with("HERE", client.dir.resolve(name));
            String dd =
                "dd if=\"$LOCAL/lines/log\" of=\"$HERE/log\" bs=%d oflag=append conv=notrunc status=none";
            appends.add(
                contender,
                Timed.script(shell, dd.formatted(LINE_BYTES))
                    .untilArrived(bed.local.resolve("lines"), onServer)
                    .seconds());
            copy.add(
                contender,
                Timed.script(shell, "cp -r " + TreeWorkload.HEADERS + " \"$HERE\"")
                    .untilArrived(Path.of(TreeWorkload.HEADERS), onServer.resolve("linux"))
                    .seconds());
            remove.add(
                contender,
                Timed.script(shell, "rm -rf \"$HERE/doomed\"")
                    .until(() -> !Files.exists(onServer.resolve("doomed")))
                    .seconds());
            await()
                .untilAsserted(
                    () ->
                        direct.ok(
                            "cmp \"$LOCAL/lines/log\" \"$THERE/log\"; diff -r \"$HEADERS\" \"$THERE/linux\""));
          }
        });
  }
}
