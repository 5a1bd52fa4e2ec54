package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Topology;
import java.time.Duration;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A mount gives back what a stall or a long walk has made it take. */
class MountMemoryIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Mount mount;

  @BeforeAll
  static void start() {
    server = RIG.serve("server", Launch.DEFAULT.andLease(Duration.ofMinutes(5)));
    mount = RIG.mount("a", server, Launch.with("--timeout", "10m").andJvm("-Dlarder.nodes=400"));
  }

  private static Sandbox sandbox() {
    return Sandbox.in(RIG, new Topology(server, server, mount, mount))
        .with("SERVER", server.pid())
        .with("MOUNT", mount.pid())
        .with("JCMD", System.getProperty("java.home") + "/bin/jcmd");
  }

  @Test
  void requestThreadsEndAfterAStallAndFreeTheirBuffers() {
    sandbox()
        .python(
            """
            process = Path("/proc", os.environ["MOUNT"])
            def threads():
                def name(task):
                    try:
                        return (task / "comm").read_text()
                    except OSError:
                        return ""
                return sum(name(task) == "larder-fuse\\n" for task in (process / "task").iterdir())
            def mapped_bytes():
                lines = (line.split() for line in (process / "maps").read_text().splitlines())
                ranges = (fields[0].split("-") for fields in lines if fields[1] == "rw-p")
                return sum(int(end, 16) - int(start, 16) for start, end in ranges)
            for number in range(100):
                (A / str(number)).mkdir()
            server = int(os.environ["SERVER"])
            def stall(name):
                with ThreadPoolExecutor(100) as pool:
                    freeze(server)
                    try:
                        calls = [pool.submit(os.mkdir, A / str(n) / name) for n in range(100)]
                        eventually(lambda: threads() > 100, True, 60)
                        during = mapped_bytes()
                    finally:
                        os.kill(server, signal.SIGCONT)
                    for call in calls:
                        call.result()
                eventually(lambda: threads() <= 16, True, 30)
                # Each thread has a stack of 1 MiB too, of which the C library keeps up to 40.
                eventually(lambda: during - mapped_bytes() > 100 * MIB, True, 30)
            stall("first")
            stall("second")
            """);
  }

  @Test
  void aWalkLeavesFewNodesAndThoseInUseStillWork() {
    sandbox()
        .python(
            """
            import platform, re
            def nodes():
                counts = run(os.environ["JCMD"], os.environ["MOUNT"], "GC.class_histogram")
                return int(re.search(r"(\\d+) +\\d+ +\\S+\\.KernelInode$", counts, re.MULTILINE)[1])
            for directory in range(20):
                (E / str(directory)).mkdir()
                for number in range(200):
                    (E / f"{directory}/{number}").touch()
            (A / "here").mkdir()
            (A / "here/open").write_bytes(b"kept")
            os.chdir(A / "here")
            held = os.open("open", O_RDONLY)
            eventually(lambda: sum(len(files) for _, _, files in os.walk(A)), 4001)
            eventually(lambda: nodes() < 1000, True, 30)
            same_tree(A, E)
            # Older kernels cannot be asked to forget a file that was looked up.
            if tuple(map(int, re.findall(r"\\d+", platform.release())[:2])) >= (6, 18):
                eventually(lambda: nodes() < 1000, True, 30)
            same([os.getcwd(), contents(held), Path("open").read_bytes()], [str(A / "here"), b"kept", b"kept"])
            """);
  }
}
