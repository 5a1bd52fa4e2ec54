package dev.larder.it.semantics;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Which signals end a call that waits for a silent server. */
class SignalsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aWriterThatASignalEndsStillPublishesAsItExits() {
    Site site = Site.of(rig, rig.serve("server"), Launch.DEFAULT);
    site.link().roundTrip(Duration.ofMillis(300));
    site.program()
        .run(
            """
            def write(name, locks):
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                fd = os.open(A / name, O_RDWR)
                if locks:
                    fcntl.lockf(fd, fcntl.LOCK_EX)
                os.write(fd, b"new")
                (L / name).touch()
                signal.pause()
            for name, number in (("plain", signal.SIGTERM), ("locked", signal.SIGINT), ("killed", signal.SIGKILL)):
                (B / name).write_bytes(b"old")
                writer = fork(write, name, name == "locked")
                eventually((L / name).exists, True, 30)
                os.kill(writer, number)
                same(os.WTERMSIG(os.waitpid(writer, 0)[1]), number)
                same((name, (E / name).read_bytes()), (name, b"new"))
            """);
  }

  @Test
  void onlyARequestToStopEndsAWaitForTheServerButAnySignalEndsAWaitForALock() {
    Server server = rig.serve("server", Launch.DEFAULT.andLease(Duration.ofMinutes(5)));
    Mount mount = rig.mount("a", server, "--timeout", "10m");
    Sandbox.in(rig, new Topology(server, server, mount, mount))
        .with("SERVER", server.pid())
        .python(
            """
            import ctypes
            libc = ctypes.CDLL(None, use_errno=True)
            harmless = [signal.SIGALRM, signal.SIGCHLD, signal.SIGWINCH, signal.SIGUSR1]
            cases = ["carries-on", "handled", "unhandled", "opens-first", "opens-second", "lock"]
            (E / "uncached").write_bytes(noise(2 * MIB))
            eventually(lambda: outcome(os.stat, A / "uncached") == "ok" and (A / "uncached").stat().st_size, 2 * MIB)
            for name in cases:
                (A / name).mkdir()
            locked = os.open(A / "locked", O_RDWR | os.O_CREAT)
            os.fsync(locked)

            # Through libc, since Python would repeat a call that fails with EINTR.
            def call(name, expected):
                for number in harmless:
                    signal.signal(number, lambda *unused: None)
                signal.signal(
                    signal.SIGINT, signal.SIG_DFL if name == "unhandled" else lambda *unused: None)
                signal.setitimer(signal.ITIMER_REAL, 0.3, 0.3)
                (L / name).touch()
                if name == "lock":
                    result = libc.flock(locked, fcntl.LOCK_EX)
                elif name.startswith("opens"):
                    result = min(0, libc.open(bytes(A / "uncached"), O_RDONLY))
                else:
                    result = libc.mkdir(bytes(A / name / "new"), 0o755)
                same(ctypes.get_errno() if result else 0, expected)

            server = int(os.environ["SERVER"])
            freeze(server)
            try:
                patient = fork(call, "carries-on", 0)
                handled = fork(call, "handled", errno.EINTR)
                unhandled = fork(call, "unhandled", None)
                first = fork(call, "opens-first", 0)
                for name in cases[:4]:
                    eventually((L / name).exists, True, 30)
                # This one waits for the first open, and not for the server itself.
                time.sleep(0.3)
                second = fork(call, "opens-second", errno.EINTR)
                eventually((L / "opens-second").exists, True, 30)
                for number in harmless:
                    os.kill(patient, number)
                # This ends once the server counts as silent, and so for the earlier calls too.
                join(fork(call, "lock", errno.EINTR))
                time.sleep(0.3)
                same([running(pid) for pid in (patient, handled, unhandled, first, second)], [True] * 5)
                for pid in (handled, unhandled, second):
                    os.kill(pid, signal.SIGINT)
                eventually(lambda: running(second), False, 20)
                join(handled, second)
                same(os.WTERMSIG(os.waitpid(unhandled, 0)[1]), signal.SIGINT)
            finally:
                os.kill(server, signal.SIGCONT)
            join(patient, first)
            same(names(E / "carries-on"), ["new"])
            """);
  }
}
