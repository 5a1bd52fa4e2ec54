package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Offline work when the cache, or the disk that it is on, runs out of room or fails. */
class CacheDiskFaultsIT {
  @RegisterExtension final Rig rig = new Rig();

  private Laptop withCacheIn(String directory, Launch launch) {
    Site site =
        Site.of(rig, rig.serve("server"), rig.scratch().resolve(directory + "/cache"), launch);
    Laptop laptop = new Laptop(site);
    laptop.program().run("run('larder', 'pin', A); DISK = A.parent / '%s'".formatted(directory));
    laptop.leave();
    return laptop;
  }

  @Test
  void theWriteOrTheChangeThatHasNoRoomFails() {
    Laptop laptop =
        withCacheIn(
            "disk",
            Laptop.MOUNT.andFlags("--cache-size", "12M").andJvm("-Dlarder.offlineChanges=60"));
    laptop
        .program()
        .run(
            """
        def kept(): return json.loads(run("larder", "recover", A, "--json"))
        def fill(*files):
            for i in range(7 * 8):
                for f in files: os.write(f, noise(128 * KIB // len(files), i))
        for count in 1, 2:
            files = [os.open(A / f"big{i}", O_WRONLY | O_CREAT) for i in range(count)]
            fails("ENOSPC", fill, *files)
            closes = [outcome(os.close, f) for f in files]
            same(sorted(closes), ["ENOSPC", "ok"][:count])
            eventually(lambda: [it["path"][:3] for it in kept()], ["big"])
            if count == 2:
                closes_done(A); same(status(A)["unsent_files"], status(A)["write_back"]["pending_files"])
                run("larder", "recover", A, "--discard", str(kept()[0]["id"])); same(kept(), [])
                # Nothing is left for a later mount to list or to send.
                same(names(DISK / "cache/work"), [])
            for i in range(count): (A / f"big{i}").unlink()
        (A / "fits").write_bytes(noise(3 * MIB))
        made = [outcome(os.symlink, "target", A / f"link{i}") for i in range(70)]
        same([made[0], made[-1]], ["ok", "ENOSPC"])
        same(status(A)["write_back"]["pending_changes"], 60)
        for call in os.mkdir, Path.touch: fails("ENOSPC", call, A / "more")
        for i in range(4): (A / f"link{i}").unlink()
        (A / "more").mkdir(); before = describe(A)
        """);
    laptop.comeBack();
    laptop.program().run("same(describe(E), before)");
  }

  @Test
  void aFullDiskDoesNotStopTheSendingThatWouldFreeIt() {
    rig.shell().ok("mkdir disk; mount -t tmpfs -o size=16m tmpfs disk");
    Laptop laptop = withCacheIn("disk", Laptop.MOUNT);
    laptop.program().run("for i in range(20): (A / str(i)).write_bytes(noise(100_000, i))");
    laptop.site().a().unmount();
    rig.shell().run("cat /dev/zero > disk/filler");
    try (Job filler =
        rig.shell()
            .start("while :; do cat /dev/zero >> disk/filler 2> /dev/null || sleep 0.01; done")) {
      laptop.site().link().heal();
      laptop.site().a().start();
      assertThat(laptop.comeBack()).endsWith("all on the server");
      assertThat(filler.isAlive()).isTrue();
    }
    laptop.program().run("for i in range(20): same((E / str(i)).read_bytes(), noise(100_000, i))");
    assertThat(laptop.site().a().log()).doesNotContain("damage");
  }

  @Test
  void anFsyncAfterAFailureOfTheDiskTellsTheTruth() {
    // The disk's data blocks get room only when they are written, and its own structures have it.
    rig.shell()
        .ok(
            """
        mkdir backing disk; mount -t tmpfs -o size=48m tmpfs backing; truncate -s 40M backing/image
        /sbin/mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 backing/image
        fallocate -l 40M backing/image; mount -o loop backing/image disk
        """);
    Laptop laptop = withCacheIn("disk", Laptop.MOUNT.andFlags("--cache-size", "20M"));
    laptop
        .program()
        .run(
            """
        def sync(name):
            fd = os.open(A / name, O_RDONLY)
            try: os.fsync(fd)
            finally: os.close(fd)
        (A / "before").write_bytes(b"before"); sync("before"); run("sync", "-f", DISK); run("fstrim", DISK)
        filler = DISK.parent / "backing/filler"
        fails("ENOSPC", filler.write_bytes, bytes(48 * MIB))
        (A / "during").write_bytes(noise(200_000))
        assert outcome(sync, "during") in ("EIO", "ENOSPC")
        filler.unlink()
        (A / "after").write_bytes(b"after")
        eventually(lambda: outcome(sync, "after"), "ok")
        """);
    laptop.site().a().kill();
    rig.shell().ok("umount disk; mount -o loop backing/image disk");
    laptop.site().link().heal();
    laptop.site().a().start();
    laptop.comeBack();
    laptop.program().run("everywhere('during', noise(200_000)); everywhere('after', b'after')");
  }
}
