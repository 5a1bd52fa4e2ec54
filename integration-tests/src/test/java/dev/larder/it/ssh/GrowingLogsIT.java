package dev.larder.it.ssh;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Logs that are read through sshd while the host, or another mount, appends to them. */
class GrowingLogsIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final AtomicInteger NUMBER = new AtomicInteger();
  private static final String PRELUDE =
      """
      from probe import *
      import base64, itertools, threading
      signal.alarm(240)
      os.umask(0)

      def make_log(megabytes, name="log"):
          "Lines that hardly compress, and a last one that says 'old'."
          lines = base64.encodebytes(noise(740_000))
          with open(E / name, "wb") as log:
              log.writelines([lines] * megabytes + [b"old\\n"])
          size = (E / name).stat().st_size
          eventually(lambda: [path.stat().st_size for path in A.glob(name)], [size])
          return size

      def append(path, data):
          with open(path, "ab") as log:
              log.write(data)

      @contextlib.contextmanager
      def appending(lines_a_second):
          def keep_on():
              with open(E / "log", "ab", buffering=0) as log:
                  for number in itertools.count():
                      log.write(b"line %d\\n" % number)
                      time.sleep(1 / lines_a_second)
          child = fork(keep_on)
          try:
              yield
          finally:
              os.kill(child, signal.SIGKILL)
              os.waitpid(child, 0)

      @contextlib.contextmanager
      def tail(flag):
          "Yields a function that checks the next lines, once the last old one has come."
          command = ["timeout", "240", "tail", "-n1", "-s", "0.05", flag, A / "log"]
          with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
              def expect(lines):
                  for line in lines:
                      same(process.stdout.readline(), line)
              try:
                  expect([b"old\\n"])
                  yield expect
              finally:
                  process.terminate()

      """;

  private static Path export;
  private static Relay link;

  /** Each has a mount without write-back, and then one with it. */
  private static List<Mount> plain;

  private static List<Mount> following;

  @BeforeAll
  static void start() throws IOException {
    Account ann = new Account("ann", 60911, "/bin/sh");
    SshHost host = new SshHost(RIG, "host", List.of(ann), "", "");
    export = RIG.dir("logs");
    RIG.shell().with("E", export).ok("chown 60911:60911 \"$E\"");
    link = RIG.relay(host.port());
    String command =
        "ssh -F %s -i %s -p %d".formatted(host.clientConfig(), host.identity(), link.port());
    Launch ssh = Launch.with("--ssh-command", command);
    plain = mountBothWays("plain", ssh);
    following = mountBothWays("following", ssh.andFlags("--follow-appends"));
  }

  private static List<Mount> mountBothWays(String name, Launch launch) {
    Path noKey = RIG.scratch().resolve("none");
    return List.of(
        RIG.mount(name, "ann@host:" + export, noKey, launch),
        RIG.mount(name + "-back", "ann@host:" + export, noKey, launch.andFlags("--write-back")));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void grepAndTailReadAnUncachedLogThatGrows(boolean writeBack) throws IOException {
    python(
        plain,
        writeBack,
        """
        for megabytes, command in ((20, ["grep", "-cx", "old"]), (100, ["tail", "-n1"])):
            for rate in (5, 1000):
                make_log(megabytes)
                with appending(rate):
                    printed = run(*command, A / "log")
                assert printed in ("1\\n", "old\\n") or printed.startswith("line "), printed
                os.unlink(A / "log")
                run("sync", A)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aReaderOfAPartlyCachedLogOutlastsAnAppendButNoEdit(boolean writeBack) throws IOException {
    python(
        plain,
        writeBack,
        """
        def open_with_middle_cached(name):
            make_log(6, name)
            with open(A / name, "rb", buffering=0) as log:
                os.pread(log.fileno(), 1, 3 * MIB)
            return os.open(A / name, O_RDONLY), (E / name).read_bytes()

        fd, old = open_with_middle_cached("grown")
        append(E / "grown", b"new\\n")
        same(contents(fd), old)

        fd, old = open_with_middle_cached("edited")
        with open(E / "edited", "r+b") as log:
            for offset in (3 * MIB, 5 * MIB, len(old)):
                os.pwrite(log.fileno(), b"#", offset)
        same(os.pread(fd, 1, 3 * MIB), old[3 * MIB :][:1])
        fails("ESTALE", os.pread, fd, 1, 5 * MIB)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void tailFollowsALongLogThroughARotationAndMovesLittle(boolean writeBack) throws IOException {
    python(
        following,
        writeBack,
        """
        make_log(100)
        lines = [b"line %d %s\\n" % (n, base64.b64encode(noise(60, n))) for n in range(1500)]
        def write(some):
            with open(E / "log", "ab", buffering=0) as log:
                for line in some:
                    log.write(line)
                    time.sleep(0.001)

        with cost(A) as spent, tail("-F") as expect:
            writer = fork(write, lines[:1000])
            expect(lines[:1000])
            join(writer)
            # Each of these takes a request of its own.
            for line in lines[1000:1040]:
                write([line])
                expect([line])
            os.rename(E / "log", E / "log.1")
            writer = fork(write, lines[1040:])
            expect(lines[1040:])
            join(writer)
        assert spent["bytes_received"] + spent["bytes_sent"] < 2_000_000, spent
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void tailFollowsAMountThatWritesBackAndTheHostInTurn(boolean writeBack) throws IOException {
    python(
        following,
        writeBack,
        """
        for megabytes in (0, 20):
            make_log(megabytes)
            with tail("-f") as expect:
                for number, root in enumerate((B, B, B, E, B, A, B)):
                    append(root / "log", b"line %d\\n" % number)
                    expect([b"line %d\\n" % number])
            os.unlink(B / "log")
            run("larder", "sync", B)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aFollowerKeepsItsViewWhenGrowthComesWithAnEdit(boolean writeBack) throws IOException {
    python(
        following,
        writeBack,
        """
        for name, root in (("direct", E), ("mounted", B)):
            size = make_log(3, name)
            fd = os.open(A / name, O_RDONLY)
            old = contents(fd) + b"new\\n"
            append(E / name, b"new\\n")
            eventually(lambda: contents(fd), old)
            eventually(lambda: (B / name).stat().st_size, len(old))
            with open(root / name, "r+b") as log:
                for offset in (MIB, len(old)):
                    os.pwrite(log.fileno(), b"#", offset)
            eventually((A / name).read_bytes, old[:MIB] + b"#" + old[MIB + 1 :] + b"#")
            same(os.fstat(fd).st_size, len(old))
            same(contents(fd), old)
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theLastLinesOfADeletedLogArrive(boolean writeBack) throws IOException {
    python(
        following,
        writeBack,
        """
        for name, megabytes in (("short", 0), ("long", 2)):
            size = make_log(megabytes, name)
            fd = os.open(A / name, O_RDONLY)
            append(E / name, b"followed\\n")
            eventually(lambda: os.pread(fd, 100, size), b"followed\\n")
            append(E / name, b"last\\n")
            os.unlink(E / name)
            eventually(lambda: os.pread(fd, 100, size), b"followed\\nlast\\n")
        """);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void allThatFstatShowsOfABusyLogCanBeRead(boolean writeBack) throws IOException {
    link.roundTrip(Duration.ofMillis(40));
    try {
      python(
          following,
          writeBack,
          """
          sizes = {make_log(2)}
          fd = os.open(A / "log", O_RDONLY)
          with appending(1000), open(E / "log", "rb") as original:
              while len(sizes) < 10:
                  sizes.add(size := os.fstat(fd).st_size)
                  same(os.pread(fd, 4, size - 4), os.pread(original.fileno(), 4, size - 4))
          """);
    } finally {
      link.roundTrip(Duration.ZERO);
    }
  }

  /** Runs a script in a new directory. A is the reader's mount, and B one that writes back. */
  private static void python(List<Mount> readers, boolean writeBack, String script)
      throws IOException {
    String name = "test" + NUMBER.incrementAndGet();
    Mount reader = readers.get(writeBack ? 1 : 0);
    Files.createDirectory(reader.path(name));
    RIG.shell()
        .with("PYTHONPATH", Rig.root().resolve("integration-tests/src/test/python"))
        .with("A", reader.path(name))
        .with("B", plain.get(1).path(name))
        .with("E", export.resolve(name))
        .with("L", RIG.scratch())
        .python(PRELUDE + "run('larder', 'sync', A)\n" + script + "run('rm', '-r', E)\n");
  }
}
