package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Offline work arrives whole, whatever the batches, the server's disks and its restarts. */
class ReplayIT {
  private static final String LISTING =
      "cd \"$E\"; for f in $(find . -type f | sort); do echo $f $(cat $f); done | sed -E 's/conflict-[^ ]*/COPY/'";

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void savesAndSwapsMeetEditsAlikeInBatchesOfOne() {
    Laptop laptop = start(rig.dir("export"), Laptop.MOUNT.andJvm("-Dlarder.batchChanges=1"));
    laptop.sh("cd \"$E\"; for f in saved late a b; do echo $f > $f; done; larder pin \"$A\"");
    laptop.leave();
    laptop.sh(
        """
        cd "$A"; mv saved saved~; echo ours > saved; mv a t; mv b a; mv t b; mv late late~
        cd "$E"; echo theirs | tee saved late a > /dev/null
        """);
    laptop.site().link().heal();
    laptop
        .program()
        .run(
            """
            eventually((E / "late~").exists, True, 50)
            eventually(lambda: (A / "late~").read_bytes(), b"theirs\\n", 30)
            (A / "late").write_bytes(b"ours\\n")
            """);
    laptop.comeBack();
    assertThat(laptop.sh(LISTING).lines())
        .containsExactly(
            "./a b",
            "./b theirs",
            "./late theirs",
            "./late.COPY ours",
            "./saved theirs",
            "./saved.COPY ours");
    laptop.program().run("eventually((A / 'late~').exists, False, 30); same_tree(A, E)");
  }

  @Test
  void workForAnUnpluggedDiskWaitsForIt() {
    rig.shell()
        .ok(
            """
            mkdir -p disk folder export/usb export/bound; mount -t tmpfs tmpfs disk
            for it in disk folder; do mkdir $it/d; echo old | tee $it/edited $it/d/removed; done
            """);
    String plugIn = "mount --bind disk export/usb; mount --bind folder export/bound";
    rig.shell().ok(plugIn);
    Laptop laptop = start(rig.dir("export"), Laptop.MOUNT);
    laptop.sh("larder pin \"$A\"");
    laptop.leave();
    laptop.sh(
        """
        for it in usb bound; do cd "$A/$it"; echo new | tee edited d/made; rm d/removed; done
        echo new > "$A/elsewhere"
        """);
    laptop.site().server().kill();
    rig.shell().ok("umount export/usb export/bound; rmdir export/bound");
    laptop.site().server().start();
    laptop.site().link().heal();
    laptop.program().run("eventually((E / 'elsewhere').exists, True, 50)");
    assertThat(laptop.sh("cd \"$E\"; find . | sort").lines())
        .containsExactly(".", "./elsewhere", "./usb");
    assertThat(laptop.sh("larder recover \"$A\""))
        .contains("the disk that was mounted on usb is not there");

    rig.shell().ok("mkdir export/bound; " + plugIn);
    Site.soon().until(() -> laptop.site().shell().run("larder sync \"$A\"").exitCode() == 0);
    assertThat(laptop.sh(LISTING).lines())
        .containsExactly(
            "./bound/d/made new",
            "./bound/edited new",
            "./elsewhere new",
            "./usb/d/made new",
            "./usb/edited new");
  }

  @Test
  void aRenamedDirectoryListsItsFilesAfterAServerDiedWithTheAnswer() {
    Laptop laptop = start(rig.dir("export"), Laptop.MOUNT);
    laptop.sh("ls \"$A\"");
    laptop.leave();
    laptop.sh("cd \"$A\"; mkdir -p draft/d; echo work | tee draft/1 draft/d/2; mv draft final");
    Site site = laptop.site();
    Path last = site.server().export().resolve("final");
    site.link().heal();
    site.link().holdRepliesWhen(() -> Files.exists(last));
    Site.soon().until(() -> Files.exists(last));
    site.server().kill();
    site.link().refuse();
    site.server().start();
    laptop.comeBack();
    laptop.leave();
    assertThat(laptop.sh("cd \"$A\"; find final -type f | sort").lines())
        .containsExactly("final/1", "final/d/2");
  }

  @Test
  void newFilesReachADiskWithoutHardLinks() {
    rig.shell()
        .ok(
            """
            truncate -s 32M image; /sbin/mkfs.exfat image; mkdir export
            device=$(/sbin/losetup --find --show image)
            /sbin/mount.exfat-fuse "$device" export; /sbin/losetup --detach "$device"
            echo old > export/saved
            """);
    Laptop laptop = start(rig.dir("export"), Laptop.MOUNT);
    laptop.sh("larder pin \"$A\"");
    laptop.leave();
    laptop.sh(
        """
        cd "$A"; mkdir d; echo ours | tee made both d/f t; mv t saved
        echo theirs > "$E/both"
        """);
    laptop.comeBack();
    assertThat(laptop.sh(LISTING).lines())
        .containsExactly(
            "./both theirs", "./both.COPY ours", "./d/f ours", "./made ours", "./saved ours");
  }

  private Laptop start(Path export, Launch mount) {
    Server server =
        rig.serve("server", export, rig.dir("state"), rig.scratch().resolve("key"), Laptop.SERVER);
    Site site = Site.alone(rig, server, mount);
    return new Laptop(site);
  }
}
