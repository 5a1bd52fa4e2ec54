package dev.larder.it.semantics;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Topology;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A new directory for one test. Scripts know it as A and B on the two mounts and as E in the
 * export; L is an empty directory on the local disk. Python scripts start with {@code probe.py}.
 */
record Sandbox(String name, Shell shell) {
  private static final AtomicInteger NUMBER = new AtomicInteger();
  private static final String PRELUDE = "from probe import *\n";

  static Sandbox in(Rig rig, Topology topology) {
    String name = "test" + NUMBER.incrementAndGet();
    Shell shell =
        rig.shell()
            .with("PYTHONPATH", Rig.root().resolve("integration-tests/src/test/python"))
            .with("A", topology.a().path(name))
            .with("B", topology.b().path(name))
            .with("E", topology.export().resolve(name))
            .with("L", rig.dir("local/" + name))
            .with(
                "WRITE_BACK", topology.a().launch().flags().contains("--write-back") ? "yes" : "");
    shell.ok("mkdir \"$A\"");
    return new Sandbox(name, shell);
  }

  Sandbox with(String variable, Object value) {
    return new Sandbox(name, shell.with(variable, value));
  }

  String bash(String script) {
    return shell.ok(script);
  }

  String python(String script) {
    return shell.python(PRELUDE + script);
  }

  Job startPython(String script) {
    return shell.startPython(PRELUDE + script);
  }

  /**
   * Runs a Python script on the local disk, which proves that it expects what a local disk does,
   * and then on mount A. Both mounts and the export must end up with the local disk's tree.
   */
  void likeLocalDisk(String script) {
    python(
        "def scenario():\n"
            + script.indent(4)
            + """
            for root in (L, A):
                print("in", root)
                os.chdir(root)
                join(fork(scenario))
            for root in (A, B, E):
                same_tree(root, L)
            for root in (A, B):
                same_tree(root, E, times=True)
            """);
  }
}
