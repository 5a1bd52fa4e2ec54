package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Test;

/** The mount options that change what programs see. Mount A has {@code --isolate}. */
class ModesIT extends MountedSuite {
  @Override
  Topology start(Rig rig) {
    Server server = rig.serve("server");
    return new Topology(
        server, server, rig.mount("a", server, "--isolate"), rig.mount("b", server));
  }

  private void isolated(String script) {
    python(script);
  }

  private void mountedWith(String flag, String script) {
    Mount mount = rig().mount("with" + flag, topology().serverA(), flag);
    Sandbox sandbox = sandbox();
    sandbox.with("A", mount.path(sandbox.name())).python(script);
    assertThat(mount.unmount()).isZero();
  }

  @Test
  void isolateHidesAWriterFromItsOwnMountUntilItCloses() {
    isolated(
        """
        (A / "f").write_bytes(b"old")
        early = os.open(A / "f", O_RDONLY)
        writer = os.open(A / "f", O_RDWR | O_TRUNC)
        os.write(writer, b"new and longer")
        same((contents(writer), os.fstat(writer).st_size), (b"new and longer", 14))
        same((A / "f").stat().st_size, 3)
        everywhere("f", b"old")
        os.close(writer)
        everywhere("f", b"new and longer")
        same((contents(early), os.fstat(early).st_size), (b"old", 3))
        """);
  }

  @Test
  void isolateGivesEachWriterACopyAndTheLastCloseWins() {
    isolated(
        """
        (A / "f").write_bytes(b"........")
        first, second = os.open(A / "f", O_RDWR), os.open(A / "f", O_RDWR)
        os.pwrite(first, b"1111", 0)
        os.pwrite(second, b"2222", 4)
        same((contents(first), contents(second)), (b"1111....", b"....2222"))
        os.close(second)
        everywhere("f", b"....2222")
        os.close(first)
        everywhere("f", b"1111....")
        """);
  }

  @Test
  void isolateKeepsMappingsApart() {
    isolated(
        """
        (A / "f").write_bytes(b"old")
        reader = mmap.mmap(os.open(A / "f", O_RDONLY), 0, prot=mmap.PROT_READ)
        with open(A / "f", "r+b") as file, mmap.mmap(file.fileno(), 0) as writer:
            writer[:] = b"new"
            same(reader[:], b"old")
            same((A / "f").read_bytes(), b"old")
        eventually((B / "f").read_bytes, b"new")
        same((reader[:], (A / "f").read_bytes()), (b"old", b"new"))
        """);
  }

  @Test
  void isolateLetsReadersShareOneCopy() {
    isolated(
        """
        data = noise(4 * MIB)
        (B / "f").write_bytes(data)
        before = status(A)["cache"]["used_bytes"]
        readers = [os.open(A / "f", O_RDONLY) for _ in range(5)]
        for fd in readers:
            same(contents(fd), data)
        assert status(A)["cache"]["used_bytes"] - before < 5 * MIB
        """);
  }

  @Test
  void isolateKeepsLocksWorking() {
    isolated(
        """
        def count():
            fd = os.open(A / "f", O_RDWR)
            for _ in range(10):
                fcntl.lockf(fd, fcntl.LOCK_EX)
                os.pwrite(fd, b"%d" % (int(contents(fd)) + 1), 0)
                fcntl.lockf(fd, fcntl.LOCK_UN)

        (A / "f").write_bytes(b"0")
        join(fork(count), fork(count))
        everywhere("f", b"20")
        """);
  }

  @Test
  void syncFlagsPublishEveryWriteOfThatFileOnly() {
    python(
        """
        for name, flag, seen in (("sync", os.O_SYNC, b"data"), ("dsync", os.O_DSYNC, b"data"), ("plain", 0, b"")):
            (B / name).touch()
            os.write(os.open(B / name, O_WRONLY | flag), b"data")
            same((E / name).read_bytes(), seen)
        """);
  }

  @Test
  void writeThroughPublishesEveryWrite() {
    mountedWith(
        "--write-through",
        """
        fd = os.open(A / "f", O_CREAT | O_WRONLY)
        for count in range(1, 10):
            os.write(fd, b"line\\n")
            everywhere("f", b"line\\n" * count)
        """);
  }

  @Test
  void followAppendsGrowsOpenFilesButKeepsTheViewOnARewrite() {
    mountedWith(
        "--follow-appends",
        """
        def append(data):
            with open(B / "log", "ab") as file:
                file.write(data)

        append(b"first\\n")
        following = os.open(A / "log", O_RDONLY)
        tail = subprocess.Popen(["tail", "-s", "0.1", "-f", A / "log"], stdout=subprocess.PIPE)
        try:
            same(tail.stdout.readline(), b"first\\n")
            for number in range(3):
                append(b"%d\\n" % number)
                same(tail.stdout.readline(), b"%d\\n" % number)
        finally:
            tail.kill()
            tail.wait()
        append(noise(300 * KIB))
        grown = (E / "log").read_bytes()
        eventually(lambda: contents(following), grown)
        (B / "log").write_bytes(bytes(400 * KIB))
        everywhere("log", bytes(400 * KIB))
        same(contents(following), grown)
        """);
  }

  @Test
  void readOnlyRefusesEveryChangeAndSeesOthers() {
    mountedWith(
        "--read-only",
        """
        (B / "f").write_bytes(b"old")
        same((A / "f").read_bytes(), b"old")
        fails("EROFS", os.open, A / "f", O_WRONLY)
        fails("EROFS", os.open, A / "new", O_CREAT | O_WRONLY)
        fails("EROFS", os.mkdir, A / "d")
        fails("EROFS", os.unlink, A / "f")
        fails("EROFS", os.chmod, A / "f", 0o600)
        (B / "f").write_bytes(b"new")
        everywhere("f", b"new")
        """);
  }
}
