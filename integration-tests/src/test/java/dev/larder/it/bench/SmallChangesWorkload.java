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

  /** Times making 1,500 files in a new directory, each closed at once or all at the end. */
  private static double makeFiles(Shell shell, String directory, boolean keepOpen) {
    return Timed.script(
            shell.with("NAME", directory).with("KEEP", keepOpen ? 1 : 0),
            """
            ulimit -n 4096; mkdir "$HERE/$NAME"; cd "$HERE/$NAME"
            /usr/bin/python3 -c '
            import os
            kept = []
            for number in range(1500):
                kept.append(open(f"f{number}", "wb", buffering=0))
                kept[-1].write(b"x" * 100)
                if os.environ["KEEP"] == "0": kept.pop().close()
            for file in kept: file.close()'""")
        .seconds();
  }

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
    Row oneByOne = trials.row("Make 1,500 files one by one", Unit.SECONDS, Target.NONE);
    Row allOpen = trials.row("Make them, and keep all open", Unit.SECONDS, Target.NONE);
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
            if (contender == Contender.WRITE_BACK || contender == Contender.BINDFS) {
              oneByOne.add(contender, makeFiles(shell, "closed", false));
              allOpen.add(contender, makeFiles(shell, "open", true));
            }
          }
        });
  }
}
