package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The promises hold for programs that the mount cannot see in {@code /proc}. */
class HiddenCallerIT {
  /** Run in a process whose descriptors are hard to see. */
  private static final String REDIRECT =
      """
      def redirect():
          (A / "f").write_bytes(b"old")
          first = os.open(A / "f", O_WRONLY | O_TRUNC)
          fd = os.dup(first)
          os.close(first)
          same((E / "f").read_bytes(), b"old")
          os.write(fd, b"new")
          os.close(fd)
          same((E / "f").read_bytes(), b"new")
          os.close(os.open(A / "f", O_WRONLY | O_TRUNC))
          eventually((E / "f").read_bytes, b"")
          os.utime(A / "f", (5, 5))
          same((E / "f").stat().st_mtime, 5)
      """;

  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Mount plain;
  private static Mount withoutPtrace;

  @BeforeAll
  static void start() {
    server = RIG.serve("server");
    plain = RIG.mount("plain", server);
    withoutPtrace =
        RIG.mount(
            "without-ptrace",
            server,
            Launch.DEFAULT.andWrapper("setpriv", "--bounding-set", "-sys_ptrace"));
  }

  private static Sandbox on(Mount mount) {
    return Sandbox.in(RIG, new Topology(server, server, mount, plain));
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aMountInAPidNamespaceOfItsOwnSeesNoCaller(boolean ownProc) {
    // The new /proc is private, and all other mounts stay shared with the test.
    String script = (ownProc ? "mount -t proc proc /proc; " : "") + "\"$@\"";
    RIG.shell().with("D", RIG.dir("shared" + ownProc)).ok("mount --bind --make-shared $D $D");
    Launch launch =
        Launch.DEFAULT.andWrapper(
            "unshare",
            "--pid",
            "--kill-child",
            "--mount",
            "--propagation=unchanged",
            "sh",
            "-ec",
            "mount --make-private /proc; " + script,
            "sh");
    Mount hidden = RIG.mount("shared" + ownProc + "/mount", server, launch);
    on(hidden)
        .python(
            REDIRECT
                + """
                redirect()
                # All callers have the same id there, so their second tries must not get mixed up.
                def reread(name):
                    (A / name).touch()
                    for size in range(1, 25):
                        old = os.open(A / name, O_RDONLY)
                        (B / name).write_bytes(bytes(size))
                        same(len((A / name).read_bytes()), size)
                        os.close(old)
                        (B / name).write_bytes(bytes(size + 100))
                        same(len((A / name).read_bytes()), size + 100)
                join(*[fork(reread, str(number)) for number in range(3)])
                """);
    hidden.unmount();
  }

  @Test
  void aCallerThatIsNotDumpableIsHidden() {
    on(withoutPtrace).python(REDIRECT + "checked(libc.prctl(4, 0, 0, 0, 0))\nredirect()");
  }

  @Test
  void aCallerWhoseMainThreadHasExitedIsStillSeen() {
    on(plain)
        .python(
            REDIRECT
                + """
                import threading
                def work():
                    eventually(lambda: os.listdir(f"/proc/{os.getpid()}/fd"), [])
                    redirect()
                    fd = os.open(A / "f", O_WRONLY)
                    os.write(fd, b"half")
                    os.close(os.dup(fd))
                    run("true")
                    same((E / "f").read_bytes(), b"")
                    (L / "passed").touch()
                def leave_to_a_thread():
                    def work_and_exit():
                        try:
                            work()
                        except BaseException:
                            sys.excepthook(*sys.exc_info())
                        os._exit(0)
                    threading.Thread(target=work_and_exit).start()
                    libc.pthread_exit(None)
                join(fork(leave_to_a_thread))
                assert (L / "passed").exists()
                """);
  }

  @Test
  void renamingAMovedDirectoryAndFchmodNeedNoPtrace() {
    on(withoutPtrace)
        .python(
            """
            checked(libc.prctl(4, 0, 0, 0, 0))
            for name in "ptu":
                (A / name).mkdir()
            (A / "p/f").write_bytes(b"kept")
            fd = os.open(A / "p/f", O_RDONLY)
            os.rename(B / "p", B / "t/s")
            os.rename(A / "t/s", A / "u/s")
            everywhere("u/s/f", b"kept")
            names(B)
            with cost(A) as spent:
                fd = os.open(A / "by descriptor", O_WRONLY | O_CREAT, 0o600)
                os.write(fd, b"data")
                os.fchmod(fd, 0o640)
                os.close(fd)
            same(spent["requests"], 2)
            same(stat.S_IMODE((B / "by descriptor").stat().st_mode), 0o640)
            fd = os.open(A / "by name", O_WRONLY | O_CREAT, 0o600)
            os.write(fd, b"data")
            os.chmod(A / "by name", 0o640)
            same(stat.S_IMODE((B / "by name").stat().st_mode), 0o640)
            """);
  }

  @Test
  void aDescriptorAmongThousandsOfSocketsIsFound() {
    on(plain)
        .python(
            """
            resource.setrlimit(resource.RLIMIT_NOFILE, (8192, 8192))
            sockets = [socket.socket(socket.AF_UNIX) for _ in range(5000)]
            for keep in (lambda fd: fd, lambda fd: os.dup2(fd, 5), lambda fd: os.dup2(fd, 7000)):
                (A / "f").write_bytes(b"old")
                # The file takes the number of a socket that the mount has seen.
                sockets.pop(2500).close()
                fd = os.open(A / "f", O_WRONLY)
                os.write(fd, b"new")
                kept = keep(fd)
                os.close(os.dup(fd) if kept == fd else fd)
                join(fork(lambda: None))
                same((E / "f").read_bytes(), b"old")
                os.close(kept)
                same((E / "f").read_bytes(), b"new")
            """);
  }
}
