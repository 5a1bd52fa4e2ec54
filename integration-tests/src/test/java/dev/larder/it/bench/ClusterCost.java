package dev.larder.it.bench;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** What servers on GlusterFS cost beside a single one. {@code scripts/gluster.sh} runs it. */
public final class ClusterCost {
  private static final int RUNS = 3;
  private static final long BIG = 128L * Noise.MIB;

  /** A column of the results. */
  private enum Setup {
    SINGLE("One server, local disk"),
    FAILOVER("`--failover`"),
    WRITE_BACK("`--failover`, `--write-back`"),
    SHARED("`--shared-storage`"),
    BARE("GlusterFS without Larder");

    final String label;

    Setup(String label) {
      this.label = label;
    }
  }

  private final Map<String, Map<Setup, List<Double>>> samples = new LinkedHashMap<>();

  private ClusterCost() {}

  /** Takes two mounts of one volume, and perhaps {@code --update-docs}. */
  public static void main(String[] arguments) throws IOException {
    ClusterCost cost = new ClusterCost();
    for (Setup setup : Setup.values()) {
      try (Rig rig = new Rig()) {
        Path name = rig.scratch().getFileName();
        boolean local = setup == Setup.SINGLE;
        Path viewA = local ? rig.dir("storage") : Path.of(arguments[0]).resolve(name);
        Path viewB = local ? viewA : Path.of(arguments[1]).resolve(name);
        cost.measure(setup, rig, viewA, viewB);
      }
    }
    String report = Page.machine("glusterfs-server") + "\n\n" + cost.table();
    System.out.print(report);
    if (List.of(arguments).contains("--update-docs")) {
      Page.update(Rig.root().resolve("docs/scaling.md"), report);
    }
  }

  private void measure(Setup setup, Rig rig, Path viewA, Path viewB) throws IOException {
    Path export = Files.createDirectories(viewA.resolve("export"));
    Shell shell =
        rig.shell()
            .within(Testbed.TRIAL_LIMIT)
            .with("LOCAL", rig.dir("local"))
            .with("OUT", rig.scratch().resolve("tree"))
            .with("LC_ALL", "C");
    shell.ok(SmallFileWorkloads.HUNDRED_FILES);
    shell.with("EXPORT", export).ok("cp -r " + TreeWorkload.HEADERS + " \"$EXPORT\"; sync");
    Noise big = Noise.create(rig.dir("local"), "big", BIG);
    if (setup == Setup.BARE) {
      for (int run = 0; run < RUNS; run++) {
        trial(setup, run, shell, big, export, viewB.resolve("export"));
      }
      return;
    }
    Launch launch =
        setup == Setup.SINGLE
            ? Launch.DEFAULT
            : Launch.with(setup == Setup.SHARED ? "--shared-storage" : "--failover");
    Launch mounts = setup == Setup.WRITE_BACK ? Launch.with("--write-back") : Launch.DEFAULT;
    Path key = rig.scratch().resolve("key");
    Server first = rig.serve("first", export, viewA.resolve("state"), key, launch);
    Server second =
        setup == Setup.SINGLE
            ? first
            : rig.serve("second", viewB.resolve("export"), viewB.resolve("state"), key, launch);
    for (int run = 0; run < (setup == Setup.SHARED ? 1 : RUNS); run++) {
      Mount a = rig.mount("a" + run, first, mounts);
      Mount b = rig.mount("b" + run, setup == Setup.SHARED ? second : first, mounts);
      trial(setup, run, shell, big, a.dir(), b.dir());
      a.unmount();
      b.unmount();
    }
  }

  private void trial(Setup setup, int run, Shell base, Noise big, Path a, Path b)
      throws IOException {
    String name = "run" + run;
    Shell shell = base.with("DIR", a).with("B", b).with("NAME", name);
    add("Read the tree of headers", setup, Timed.script(shell, TreeWorkload.READ).seconds());
    add("Read it again", setup, Timed.script(shell, TreeWorkload.READ).seconds());
    shell
        .with("DIR", Path.of(TreeWorkload.HEADERS).getParent())
        .ok("seen=$OUT; OUT=$OUT.original; " + TreeWorkload.READ + "; cmp \"$seen\" \"$OUT\"");
    double untar = Timed.script(shell, SmallFileWorkloads.UNTAR).seconds();
    add("Untar 100 files", setup, untar);
    // A directory's fsync waits for write-back's journal.
    add(
        "The same, until it is on the storage",
        setup,
        untar + Timed.script(shell, "sync \"$DIR/$NAME\"").seconds());
    shell.ok("diff -r \"$LOCAL/files\" \"$B/$NAME\"");
    String write = "dd if=\"$LOCAL/big\" of=\"$DIR/$NAME/big\" bs=1M conv=fsync";
    add("Write 128 MiB and fsync", setup, Timed.script(shell, write).seconds());
    add("Read it on the other mount", setup, big.read(b.resolve(name)));
    add("Read it there again", setup, big.read(b.resolve(name)));
    long start = System.nanoTime();
    for (int round = 0; round < 100; round++) {
      Files.writeString(a.resolve(name + "/note"), "round " + round);
      assertThat(Files.readString(b.resolve(name + "/note"))).isEqualTo("round " + round);
    }
    add("Write a note, read it on the other mount", setup, (System.nanoTime() - start) / 1e11);
  }

  private void add(String title, Setup setup, double seconds) {
    System.err.printf("  %s: %s %s%n", setup.label, title, Unit.SECONDS.format(seconds));
    samples
        .computeIfAbsent(title, absent -> new LinkedHashMap<>())
        .computeIfAbsent(setup, absent -> new ArrayList<>())
        .add(seconds);
  }

  private String table() {
    List<String> head = new ArrayList<>(List.of("Workload"));
    List.of(Setup.values()).forEach(setup -> head.add(setup.label));
    StringBuilder text = new StringBuilder(Table.line(head));
    text.append("|---|").append("--:|".repeat(Setup.values().length)).append('\n');
    samples.forEach(
        (title, bySetup) -> {
          List<String> cells = new ArrayList<>(List.of(title));
          for (List<Double> runs : bySetup.values()) {
            cells.add(Unit.SECONDS.format(Row.median(runs).orElseThrow()));
          }
          text.append(Table.line(cells));
        });
    return text
        + "\nFigures are medians of "
        + RUNS
        + " runs, and one run with `--shared-storage`.\n";
  }
}
