package dev.larder.it.history;

import static dev.larder.it.history.Past.problemsOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The export and the state share a disk of 40 MiB, so history may take 2 MiB by default. */
class HistoryBoundsIT {
  private static final long MIB = 1 << 20;

  @RegisterExtension final Rig rig = new Rig();

  private Shell shell;
  private Past past;

  @Test
  void churnPushesOutOnlyChurnAndTheLossIsNamed() {
    start(new String[] {"--write-back"});
    shell.ok("cd a; mkdir src; echo morning > src/main.c; head -c 200K /dev/urandom > src/main.o");
    long morning = past.moment();
    shell.ok(
        """
        cd a; echo noon > src/main.c
        for n in $(seq 30); do head -c 200K /dev/urandom > src/main.o; sync src/main.o; done
        mkdir -p deps/p{1..12}; for p in deps/*; do for n in {1..50}; do echo $n > $p/$n.js; done; done
        """);
    long installed = past.moment();
    shell.ok("rm -rf a/deps");

    assertThat(past.list("").limit()).isBetween(MIB, 2 * MIB);
    Site.soon()
        .until(() -> Long.parseLong(shell.ok("du -sB1 disk/state/archive | cut -f1")) <= 2 * MIB);
    assertThat(past.restore("deps", installed, null, true, false).problems()).isNotEmpty();
    assertThat(problemsOf(past.restore("src/main.c", morning))).isEmpty();
    assertThat(shell.ok("cat a/src/main.c")).isEqualTo("morning");
  }

  @Test
  void historyGivesWayToAWriteAndToADeletionOnAFullDisk() {
    fillTheDisk("--validate=lease");
  }

  @Test
  @Tag("long")
  void historyGivesWayToAJournalToo() {
    fillTheDisk("--write-back");
  }

  private void fillTheDisk(String flag) {
    start(new String[] {flag}, "--history-size", "20M");
    shell.ok("cd a; for n in 1 2 3 4; do head -c 3M /dev/urandom > $n; done; sync 4; rm 1 2 3 4");
    assertThat(past.list("").used()).isGreaterThan(12 * MIB);

    // A journal's content takes room twice on its way.
    shell
        .with("SIZE", flag.equals("--write-back") ? "17M" : "33M")
        .ok("head -c $SIZE /dev/urandom > big; dd if=big of=a/big bs=1M conv=fsync status=none");
    shell.ok("cmp big disk/export/big; cd a; head -c 1M ../big > small; sync small");
    Site.soon()
        .until(
            () -> {
              shell.ok("cat /dev/zero >> disk/ballast || true");
              return past.list("").used() < MIB / 8;
            });
    shell.ok("cat /dev/zero >> disk/ballast || true; rm a/small");
    past.moment();
    assertThat(Long.parseLong(shell.ok("df -B1 --output=avail disk | tail -1").strip()))
        .isGreaterThan(MIB / 2);
  }

  @Test
  void aRestoreThatCouldNotBeUndoneNeedsForce() {
    start(new String[0]);
    shell.ok("echo small > a/f");
    long then = past.moment();
    shell.ok("head -c 3M /dev/urandom > a/f");

    assertThat(problemsOf(past.restore("f", then, null, true, false))).containsExactly("FAILED f");
    assertThatThrownBy(() -> past.restore("f", then)).hasMessageContaining("could not be undone");
    past.restore("f", then, null, false, true);
    assertThat(shell.ok("cat a/f")).isEqualTo("small");
  }

  @Test
  void whatAFailedStepNeedsStays() {
    start(new String[0]);
    shell.ok("head -c 24M /dev/urandom > disk/export/db");
    long then = past.moment();
    shell.ok("cd a; mv db only; echo more >> only; echo commits > db-wal");

    assertThat(problemsOf(past.restore("", then, null, false, true)))
        .containsExactlyInAnyOrder("FAILED db", "FAILED db-wal", "FAILED only");
    assertThat(shell.ok("ls disk/export")).isEqualTo("db-wal\nonly");
  }

  @Test
  void whatARestoreHasReplacedOutlastsOlderVersions() {
    start(new String[0], "--history-size", "4M");
    shell.ok("cd a; for n in a b c d e; do head -c 500K /dev/urandom > $n.$n; rm $n.$n; done");
    shell.ok("echo small > a/f");
    long then = past.moment();
    shell.ok("head -c 2M /dev/urandom | tee work > a/f");

    long began = past.restore("f", then).began();
    Site.soon().until(() -> past.list("").used() <= 4 * MIB);
    assertThat(problemsOf(past.restore("f", began))).isEmpty();
    shell.ok("cmp work a/f");
  }

  @Test
  void aFullDiskInsideTheExportCostsNoHistory() {
    start("64g", Launch.DEFAULT);
    shell.ok("mkdir disk/export/small; mount -t tmpfs -o size=64k tmpfs disk/export/small");
    shell.ok("cd a; echo kept > f; rm f; ! dd if=/dev/urandom of=small/f bs=1M count=1 conv=fsync");

    assertThat(past.texts("f")).containsExactly("kept");
  }

  @Test
  void aHugeTreeIsNotAllCopiedOnItsWayOut() {
    Server server = start("200m", Launch.with("--history-size", "4M"));
    shell.ok(
        """
        cd disk/export; mkdir other; mount -t tmpfs tmpfs other; cd other
        for n in $(seq 20); do head -c 2M /dev/urandom > $n; done; echo small > last
        """);
    String written = "awk '/^wchar/ {print $2}' /proc/" + server.pid() + "/io";
    long before = Long.parseLong(shell.ok(written));
    shell.ok("rm a/other/*");

    assertThat(Long.parseLong(shell.ok(written)) - before).isBetween(2 * MIB, 20 * MIB);
    assertThat(past.texts("other/last")).containsExactly("small");
  }

  @Test
  void versionsExpire() {
    start(new String[0], "--history-age", "1s");
    shell.ok("echo old > a/f");
    long then = past.moment();
    shell.ok("rm a/f");

    Site.soon().until(() -> shell.ok("find disk/state/archive -path '*/versions/*'").isEmpty());
    Site.soon().until(() -> past.versions("").isEmpty());
    Site.soon()
        .untilAsserted(
            () ->
                assertThatThrownBy(() -> past.restore("f", then)).hasMessageContaining("that far"));
  }

  @Test
  void whenItIsOffNothingIsKept() {
    start(new String[0], "--history", "off");
    shell.ok("echo old > a/f");
    long then = past.moment();
    shell.ok("echo new > a/f; rm a/f");

    assertThat(past.list("").isOn()).isFalse();
    assertThat(shell.ok("find disk/state/archive -type f ! -name settings")).isEmpty();
    assertThatThrownBy(() -> past.restore("f", then)).hasMessageContaining("turned off");
  }

  private void start(String[] mountFlags, String... serverFlags) {
    start("40m", Launch.with(serverFlags), mountFlags);
  }

  private Server start(String size, Launch launch, String... mountFlags) {
    Path disk = rig.dir("disk");
    shell = rig.shell();
    shell.exec("mount", "-t", "tmpfs", "-o", "size=" + size, "tmpfs", disk.toString()).ok();
    Server server =
        rig.serve(
            "server",
            rig.dir("disk/export"),
            disk.resolve("state"),
            rig.scratch().resolve("key"),
            launch);
    past = new Past(rig.mount("a", server, mountFlags));
    return server;
  }
}
