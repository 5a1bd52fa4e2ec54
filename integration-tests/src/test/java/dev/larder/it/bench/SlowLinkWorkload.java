package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Shell;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.BooleanSupplier;

/** How long small calls take on a slow link while a large file fills it. */
final class SlowLinkWorkload {
  /** About ten seconds of the link. */
  private static final long LARGE_BYTES = 24L * Noise.MIB;

  private static final long HEAD_START_MILLIS = 3000;
  private static final int PROBES = 3;
  private static final int ROUND_TRIPS = 5;

  private final Testbed bed;

  private SlowLinkWorkload(Testbed bed) {
    this.bed = bed;
  }

  static void run(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Target few = Target.under(ROUND_TRIPS * Link.SLOW.roundTrip.toMillis() / 1e3);
    Row statDown = trials.row("`stat` during a download, 100 ms and 20 Mbit/s", Unit.SECONDS, few);
    Row saveDown = trials.row("Save a small file during it", Unit.SECONDS, few);
    Row statUp = trials.row("`stat` during an upload", Unit.SECONDS, few);
    Row saveUp = trials.row("Save a small file during that", Unit.SECONDS, few);
    Noise down = Noise.create(bed.export, "large", LARGE_BYTES);
    Path source = bed.local.resolve("source");
    Noise up = Noise.create(source, "sent", LARGE_BYTES);
    SlowLinkWorkload workload = new SlowLinkWorkload(bed);
    trials.once(
        contender -> contender.isLarder() || contender.isPeer(),
        (contender, run) -> {
          Path own = Files.createDirectory(bed.export.resolve(contender.toString()));
          for (int probe = 0; probe < 2 * PROBES; probe++) {
            Files.writeString(
                Files.createDirectory(own.resolve("d" + probe)).resolve("f"), "old\n");
          }
          try (Client client = bed.mount(contender, Link.SLOW)) {
            Shell shell = client.shell.with("HERE", client.dir.resolve(contender.toString()));
            shell.ok("stat \"$HERE/d0\"");
            Job reading = shell.start("cat \"$DIR/large\" > \"$LOCAL/large\"");
            workload.probe(client, shell, 0, reading::isAlive, statDown, saveDown);
            reading.await(Testbed.TRIAL_LIMIT).ok();
            down.read(bed.local);

            Job writing = shell.start("cp \"$LOCAL/source/sent\" \"$HERE\"");
            BooleanSupplier isSending = () -> own.resolve("sent").toFile().length() < LARGE_BYTES;
            workload.probe(client, shell, PROBES, isSending, statUp, saveUp);
            writing.await(Testbed.TRIAL_LIMIT).ok();
            await()
                .atMost(Testbed.TRIAL_LIMIT)
                .ignoreExceptions()
                .untilAsserted(() -> up.read(own));
          }
        });
  }

  /** Each probe has a directory that the mount has not been in, and counts if it began in time. */
  private void probe(
      Client client, Shell shell, int first, BooleanSupplier isBusy, Row stat, Row save)
      throws InterruptedException {
    Thread.sleep(HEAD_START_MILLIS);
    assertThat(isBusy.getAsBoolean()).as("the large transfer is under way").isTrue();
    for (int probe = first; probe < first + PROBES && isBusy.getAsBoolean(); probe++) {
      Shell there = shell.with("FILE", "d" + probe + "/f");
      stat.add(client.contender, Timed.script(there, "stat \"$HERE/$FILE\" > /dev/null").seconds());
      File onServer = bed.export.resolve(client.contender + "/d" + probe + "/f").toFile();
      if (isBusy.getAsBoolean()) {
        Timed saved = Timed.script(there, "echo changed > \"$HERE/$FILE\"");
        save.add(
            client.contender,
            saved.until(() -> onServer.length() == "changed\n".length()).seconds());
      }
    }
  }
}
