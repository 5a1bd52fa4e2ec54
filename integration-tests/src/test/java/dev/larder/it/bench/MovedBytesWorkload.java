package dev.larder.it.bench;

import static dev.larder.it.bench.Noise.MIB;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;

/** What travels when most of the content is on the other side already, or is not asked for. */
final class MovedBytesWorkload {
  static final List<Contender> CONTENDERS =
      List.of(
          Contender.LARDER,
          Contender.WRITE_BACK,
          Contender.SSHFS,
          Contender.RCLONE,
          Contender.RSYNC);

  /**
   * Scripts that run in a directory with the file {@code f}: HERE on the client and THERE on the
   * host. OLD has the content of {@code f}, and NEW has one more byte at its start.
   *
   * @param arrived succeeds once the host has the result
   * @param rsync the arguments with which rsync brings the other side up to date, if it can
   */
  private record Case(
      String title, double limit, String before, String action, String arrived, String rsync) {}

  private static final String READ = "cmp \"$OLD\" \"$HERE/f\"";
  private static final String COPY = "cp \"$HERE/f\" \"$HERE/g\"";
  private static final String COPIED = "cmp \"$OLD\" \"$THERE/g\"";
  private static final String SAVED = "cmp \"$NEW\" \"$THERE/f\"";
  private static final String UP = "\"$HERE/\" \"$HOST:$THERE/\"";
  private static final String DOWN = "\"$HOST:$THERE/\" \"$HERE/\"";

  private static final List<Case> CASES =
      List.of(
          new Case(
              "`cp` of 64 MiB inside the mount, cached: on the wire", 5e5, READ, COPY, COPIED, UP),
          new Case("The same, not cached", 5e5, "", COPY, COPIED, ""),
          new Case(
              "Save it through a temporary file, with one byte inserted",
              1.5e6,
              READ,
              "cat \"$NEW\" > \"$HERE/tmp\"; eval \"${PAUSE-}\"; mv \"$HERE/tmp\" \"$HERE/f\"",
              SAVED,
              UP),
          new Case(
              "The host does that, and the mount reads it",
              1.5e6,
              READ + "; cat \"$NEW\" > \"$THERE/tmp\"; mv \"$THERE/tmp\" \"$THERE/f\"",
              "cmp \"$NEW\" \"$HERE/f\"",
              SAVED,
              DOWN),
          new Case(
              "The host copies a cached file, and the mount reads the copy",
              1.5e6,
              READ + "; cp \"$THERE/f\" \"$THERE/g\"",
              "cmp \"$OLD\" \"$HERE/g\"",
              COPIED,
              DOWN));

  private static final String RANDOM_READS =
      """
      python3 - <<'END'
      import mmap, os, random
      with open(os.environ["DIR"] + "/huge", "rb") as file, open(os.environ["EXPORT"] + "/huge", "rb") as original:
          mapped = %s and mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
          pages = range(os.fstat(file.fileno()).st_size // 4096)
          for at in (page * 4096 for page in random.Random(1).sample(pages, 100)):
              seen = mapped[at:at + 4096] if mapped else os.pread(file.fileno(), 4096, at)
              assert seen == os.pread(original.fileno(), 4096, at)
      END
      """;

  private MovedBytesWorkload() {}

  static void run(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Noise.create(bed.local, "old", 64L * MIB / trials.plan.shrink());
    bed.shell.ok("{ printf x; cat \"$LOCAL/old\"; } > \"$LOCAL/new\"");
    for (Case each : CASES) {
      Row row = trials.row(each.title, Unit.WIRE_BYTES, Target.under(each.limit));
      trials.once(
          contender -> contender != Contender.RSYNC || !each.rsync.isEmpty(),
          (contender, run) -> row.add(contender, bytesOf(bed, each, contender)));
    }
    Noise.create(bed.export, "huge", 1024L * MIB / trials.plan.shrink());
    readAtRandom(trials, "100 random reads of 4 KiB in 1 GiB", 20e6, "False");
    readAtRandom(trials, "The same through a mapping", 120e6, "True");
  }

  private static long bytesOf(Testbed bed, Case each, Contender contender) throws IOException {
    Path there = Files.createTempDirectory(bed.export, "case");
    Files.copy(bed.local.resolve("old"), there.resolve("f"));
    Shell shell =
        bed.shell
            .with("THERE", there)
            .with("OLD", bed.local.resolve("old"))
            .with("NEW", bed.local.resolve("new"));
    try {
      if (contender == Contender.RSYNC) {
        return bytesOfRsync(bed, each, shell.with("HERE", bed.local.resolve("mirror")));
      }
      try (Client client = bed.mount(contender, Link.COUNTED)) {
        // rclone loses the rename of a file that it is still uploading.
        String pause = "until cmp -s \"$NEW\" \"$THERE/tmp\"; do sleep 0.1; done; sleep 1";
        Shell here =
            shell
                .with("HERE", client.dir.resolve(there.getFileName()))
                .with("PAUSE", contender == Contender.RCLONE ? pause : "");
        here.ok(each.before);
        if (each.rsync.equals(DOWN)) {
          // The peers would not see the host's edit for a while. Every cache on disk outlasts this.
          client.remount();
        }
        long before = client.wireBytes();
        here.ok(each.action);
        await().atMost(Duration.ofMinutes(2)).until(() -> here.run(each.arrived).exitCode() == 0);
        return client.wireBytes() - before;
      }
    } finally {
      shell.ok("rm -rf \"$THERE\" \"$LOCAL/mirror\"");
    }
  }

  /** With {@code --fuzzy}, so that it too may find the content under another name. */
  private static long bytesOfRsync(Testbed bed, Case each, Shell shell) throws IOException {
    Testbed.CountedSsh ssh = bed.countedSsh();
    int host = ssh.command().lastIndexOf(' ');
    Shell mirror =
        shell
            .with("RSYNC_RSH", ssh.command().substring(0, host))
            .with("HOST", ssh.command().substring(host + 1));
    mirror.ok("rsync -a " + DOWN + "\n" + each.before);
    long before = ssh.relay().bytes();
    String sync = "rsync -a --fuzzy " + each.rsync;
    mirror.ok(
        String.join(
            "\n", each.rsync.equals(UP) ? List.of(each.action, sync) : List.of(sync, each.action)));
    mirror.ok(each.arrived);
    return ssh.relay().bytes() - before;
  }

  private static void readAtRandom(Trials trials, String title, double limit, String mapped) {
    Row row = trials.row(title, Unit.WIRE_BYTES, Target.under(limit));
    trials.once(
        contender -> contender != Contender.RSYNC,
        (contender, run) -> {
          try (Client client = trials.bed.mount(contender, Link.COUNTED)) {
            long before = client.wireBytes();
            client.shell.ok(RANDOM_READS.formatted(mapped));
            row.add(contender, client.wireBytes() - before);
          }
        });
  }
}
