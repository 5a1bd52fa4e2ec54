package dev.larder.it.semantics;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Who is served, and that the kernel's requests are read whatever else waits. */
class RequestLoopIT {
  @RegisterExtension final Rig rig = new Rig();

  private Sandbox sandbox(Server server, String... flags) {
    Mount mount = rig.mount("a", server, flags);
    return Sandbox.in(rig, new Topology(server, server, mount, mount));
  }

  @Test
  void allowRootKeepsOtherUsersOut() {
    sandbox(rig.serve("server"), "-o", "allow_root")
        .python(
            """
            (A / "f").write_bytes(b"private")
            for path in (A.parent, A, A / "f"):
                path.chmod(0o777)
            directory, given = os.open(A, O_RDONLY), os.open(A / "f", O_RDWR)
            same(names(A), ["f"])
            def intrude():
                for path in (A.parent, A):
                    fails("EACCES", os.listdir, path)
                fails("EACCES", os.stat, A / "f")
                for flags in (O_RDONLY, O_WRONLY):
                    fails("EACCES", os.open, A / "f", flags)
                    fails("EACCES", os.open, "f", flags, dir_fd=directory)
                fails("EACCES", os.open, ".", O_RDONLY, dir_fd=directory)
                # A descriptor that it was given works, as on a local disk.
                os.write(given, b"handed!")
                os.close(given)
            as_user(65534, intrude)
            os.close(given)
            everywhere("f", b"handed!")
            """);
  }

  @Test
  @Tag("long")
  void programsCanBeKilledWhileEveryThreadWaitsForTheServer() {
    Server server = rig.serve("server");
    sandbox(server, "--timeout", "10m")
        .with("SERVER", server.pid())
        .python(
            """
            import threading
            threading.stack_size(256 * KIB)
            for number in range(1100):
                (E / str(number)).write_bytes(b"%d" % number)
            eventually(lambda: len(names(A)), 1100)
            def crowd(name):
                def read(number):
                    same((A / str(number)).read_bytes(), b"%d" % number)
                with ThreadPoolExecutor(1100) as pool:
                    results = [pool.submit(read, number) for number in range(1100)]
                    (L / name).touch()
                    for result in results:
                        result.result()
            resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
            server = int(os.environ["SERVER"])
            freeze(server)
            try:
                killed = fork(crowd, "first")
                eventually((L / "first").exists, True, 30)
                time.sleep(0.5)
                os.kill(killed, signal.SIGKILL)
                eventually(lambda: running(killed), False, 8)
                served = fork(crowd, "second")
                eventually((L / "second").exists, True, 30)
            finally:
                os.kill(server, signal.SIGCONT)
            join(served)
            """);
  }
}
