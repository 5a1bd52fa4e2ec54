package dev.larder.it.exports;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Many open files, long histories, and failures that no errno announces. */
class ServerResourcesIT {
  private static final String OPEN_MANY =
      """
      import resource
      resource.setrlimit(resource.RLIMIT_NOFILE, (10_000, 10_000))
      def prepare(count):
          (L / "many").mkdir()
          for number in range(count):
              with open(L / f"many/{number}", "wb") as file:
                  os.pwrite(file.fileno(), b"end", 200 * KIB)
          os.rename(L / "many", E / "many")
          eventually((A / "many").exists, True)
      """;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  @Tag("long")
  void aMountCanOpenAndLockThousandsOfUncachedFiles() {
    Program program = Site.of(rig, rig.serve("server"), Launch.DEFAULT).program();
    program.run(OPEN_MANY);
    program.run(
        """
        prepare(4500)
        files = [os.open(A / f"many/{number}", O_RDWR) for number in range(4500)]
        for fd in files:
            fcntl.lockf(fd, fcntl.LOCK_EX)
        same(os.pread(files[-1], 3, 200 * KIB), b"end")
        """);
  }

  @Test
  @Tag("long")
  void aMountThatUsesUpTheDescriptorsLeavesEnoughForOthers() {
    Server server = rig.serve("server", Launch.DEFAULT.andWrapper("prlimit", "--nofile=512"));
    Program program = Site.of(rig, server, Launch.DEFAULT).program();
    program.run(OPEN_MANY);
    program.run(
        """
        prepare(600)
        same({outcome(os.open, A / f"many/{number}", O_RDWR) for number in range(600)}, {"ok", "EMFILE"})
        same((B / "many/599").read_bytes()[-3:], b"end")
        (B / "new").write_bytes(noise(3 * MIB))
        """);
    assertThat(server.log()).contains("ulimit");
  }

  @Test
  @Tag("long")
  void anOldVersionCostsNoReadOfEveryUndoFileForEachBlock() {
    Server server = rig.serve("server");
    Site.of(rig, server, Launch.DEFAULT)
        .program()
        .run(
            """
        reads = lambda: int(Path("/proc/%d/io").read_text().split("syscr:")[1].split()[0])
        old = noise(32 * MIB)
        (B / "f").write_bytes(old)
        reader, writer = os.open(A / "f", O_RDWR), os.open(B / "f", O_WRONLY)
        for turn in range(60):
            os.pwrite(writer, b"edit", 31 * MIB - turn // 2 * 100 * KIB)
            os.fsync(writer)
        before = reads()
        same(contents(reader), old)
        assert reads() - before < 5000, reads() - before
        """
                .formatted(server.pid()));
  }

  @Test
  void anErrorInAWorkerIsAnswered() throws IOException {
    // The first request for a lock loads this class, and so throws a LinkageError.
    Files.writeString(
        rig.dir("boot/dev/larder/server/ops").resolve("FileLocks$Target.class"), "damaged");
    Server server =
        rig.serve("server", Launch.DEFAULT.andJvm("-Xbootclasspath/a:" + rig.dir("boot")));
    Site site = Site.alone(rig, server, Launch.DEFAULT);
    Result lock =
        site.shell().within(Duration.ofSeconds(15)).run("flock \"$A/f\" true 2>&1 || true");
    assertThat(lock.ok()).contains("Input/output error");
  }

  @Test
  void aStageThatTheDiskHasLostIsNeverPublished() {
    // The image is sparse, so its disk fails to write new blocks while the tmpfs below it is full.
    rig.shell()
        .ok(
            """
        mkdir below state; mount -t tmpfs -o size=64m tmpfs below; truncate -s 48M below/image
        /sbin/mkfs.ext4 -q -b 4096 -O ^has_journal -E lazy_itable_init=0 below/image
        mount -o loop,errors=continue,dioread_lock below/image state
        """);
    Server server =
        rig.serve(
            "server",
            rig.dir("export"),
            rig.dir("state/larder"),
            rig.scratch().resolve("key"),
            Launch.DEFAULT);
    Program program = Site.alone(rig, server, Launch.DEFAULT).program();
    program.run(
        """
        (A / "f").write_bytes(b"old")
        fd = os.open(A / "f", O_WRONLY)
        def staged(size=8 * MIB):
            return [path for path in Path("state/larder/staging").glob("*/*") if path.stat().st_size >= size]
        os.write(fd, noise(MIB))
        eventually(lambda: len(staged(MIB)), 1)
        run("sync", "--file-system", "state")
        fails("ENOSPC", Path("below/filler").write_bytes, bytes(64 * MIB))
        os.write(fd, noise(7 * MIB))
        eventually(lambda: len(staged()), 1)
        stage = os.open(staged()[0], O_RDONLY)
        def is_lost():
            # This writes the pages out, as the kernel would in time, and then drops them.
            os.posix_fadvise(stage, 0, 0, os.POSIX_FADV_DONTNEED)
            time.sleep(0.1)
            return contents(stage) != noise(MIB) + noise(7 * MIB)
        eventually(is_lost, True, 30)
        os.unlink("below/filler")
        assert is_lost()
        os.close(stage)
        """);
    assertThat(program.outcome("os.close(fd)")).isIn("EIO", "ENOSPC");
    program.run("same((E / 'f').read_bytes(), b'old')");
  }

  @Test
  void anOnlyCopyIsKeptFromTheLapseOnAndNotFromTheLastSpill() {
    Server server = rig.serve("server", Site.SERVER.andJvm("-Dlarder.onlyCopyMillis=3000"));
    Site site = Site.alone(rig, server, Launch.with("--cache-size", "8M"));
    Program program = site.program();
    program.run(
        "fd = os.open(A / 'f', O_WRONLY | O_CREAT); os.write(fd, noise(24 * MIB)); time.sleep(1)");
    site.link().refuse();
    Site.soon().until(() -> server.log().contains("let its lease run out"));
    program.run("time.sleep(1)");
    site.link().heal();
    program.run("os.close(fd); same((E / 'f').read_bytes(), noise(24 * MIB))");
  }
}
