package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The cold tree and the large read, with Larder going through the same sshd as sshfs. */
final class SshWorkload {
  static final List<Contender> CONTENDERS = List.of(Contender.LARDER, Contender.SSHFS);

  private static final long BIG = 512L * Noise.MIB;

  private final Trials trials;
  private final Testbed bed;

  /** Installs Larder on the host, and keeps its server running as the other workloads' is. */
  private @Nullable Client standing;

  private SshWorkload(Trials trials) {
    this.trials = trials;
    bed = trials.bed;
  }

  static void run(Trials trials) throws IOException {
    SshWorkload workload = new SshWorkload(trials);
    workload.tree();
    workload.largeFile();
    if (workload.standing != null) {
      workload.standing.close();
    }
  }

  private void tree() {
    Row row = trials.row("Over ssh: read the tree cold, 20 ms", Unit.SECONDS, Target.NONE);
    Path original = bed.local.resolve("content");
    bed.shell.ok("cp -a " + TreeWorkload.HEADERS + " \"$EXPORT\"");
    bed.shell.with("DIR", bed.export).with("OUT", original).ok(TreeWorkload.READ);
    Trials.Trial read =
        (contender, run) -> {
          try (Client client = mount(contender, Link.FAR)) {
            Path output = Files.createTempFile(bed.local, "read", "");
            double seconds =
                Timed.script(client.shell.with("OUT", output), TreeWorkload.READ).seconds();
            assertThat(Files.mismatch(output, original)).as("first wrong byte").isEqualTo(-1);
            row.add(contender, seconds);
          }
        };
    trials.sideBySide(Contender::isPeer, read);
    trials.inTurn(Contender::isLarder, read);
  }

  private void largeFile() throws IOException {
    Row row = trials.row("Over ssh: read 512 MiB cold, loopback", Unit.SECONDS, Target.NONE);
    Noise file = Noise.create(bed.export, "big", BIG);
    trials.inTurn(
        (contender, run) -> {
          try (Client client = mount(contender, Link.LOOPBACK)) {
            row.add(contender, file.read(client.dir));
          }
        });
  }

  private Client mount(Contender contender, Link link) throws IOException {
    if (!contender.isLarder()) {
      return bed.mount(contender, link);
    }
    if (standing == null) {
      standing = bed.mountLarderOverSsh(Link.LOOPBACK);
    }
    return bed.mountLarderOverSsh(link);
  }
}
