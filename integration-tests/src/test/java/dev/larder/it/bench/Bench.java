package dev.larder.it.bench;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Callable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** The command line of {@code bench.sh}. */
@Command(
    name = "bench.sh",
    description =
        "Measures Larder beside sshfs, rclone, bindfs and the local disk. Exits with 1 if Larder fails a"
            + " trial or misses a target.",
    sortOptions = false)
public final class Bench implements Callable<Integer> {
  @Spec private CommandSpec spec;

  @Parameters(paramLabel = "WORKLOAD", description = "Of ${COMPLETION-CANDIDATES}. Default: all.")
  private Set<Workload> workloads = EnumSet.allOf(Workload.class);

  @Option(
      names = "--only",
      split = ",",
      paramLabel = "NAME",
      description = "Of ${COMPLETION-CANDIDATES}. Default: all.")
  private Set<Contender> contenders = EnumSet.allOf(Contender.class);

  @Option(names = "--runs", paramLabel = "N", description = "Runs for each median. Default: 3.")
  private int runs = 3;

  @Option(
      names = "--rest",
      paramLabel = "SECONDS",
      description = "The idle time before the tree is used again. Default: 30.")
  private int restSeconds = 30;

  @Option(
      names = "--shrink",
      paramLabel = "N",
      description = "Divide the sizes of 'everyday' by N, to try it out. Default: 1.")
  private int shrink = 1;

  @Option(
      names = "--rclone",
      paramLabel = "FILE",
      description = "The rclone to run. Default: that of the PATH.")
  private String rclone = "rclone";

  @Option(
      names = "--update-docs",
      description = "Replace these workloads' results in docs/, and keep the others.")
  private boolean updateDocs;

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      description = "Show this help.")
  private boolean help;

  public static void main(String[] arguments) {
    System.exit(new CommandLine(new Bench()).execute(arguments));
  }

  @Override
  public Integer call() throws IOException {
    if (runs < 1 || shrink < 1 || restSeconds < 0) {
      throw new ParameterException(
          spec.commandLine(), "--runs and --shrink start at 1, and --rest at 0");
    }
    if (updateDocs && (shrink != 1 || !contenders.contains(Contender.LARDER))) {
      throw new ParameterException(
          spec.commandLine(), "--update-docs needs the contender larder, and full size");
    }
    String peer = contenders.contains(Contender.RCLONE) ? Page.rclone(rclone) : "";
    if (contenders.contains(Contender.RCLONE) && peer.isEmpty()) {
      throw new ParameterException(
          spec.commandLine(), "'" + rclone + " version' fails: name another with --rclone");
    }
    String machine = Page.machine("sshfs bindfs openssh-server") + peer;
    Trials.Plan plan = new Trials.Plan(contenders, runs, Duration.ofSeconds(restSeconds), shrink);
    List<Sheet> sheets = new ArrayList<>();
    for (Workload workload : workloads) {
      sheets.add(measure(workload, plan, machine));
      if (updateDocs) {
        // After each, so that a run which is cut short has not been in vain.
        updateDocs(sheets);
      }
    }
    System.out.print("\n" + Table.of(sheets));
    Path output = Files.createDirectories(Rig.root().resolve("target/bench"));
    Files.writeString(output.resolve("results.md"), Table.of(sheets));
    Files.writeString(output.resolve("performance.svg"), Chart.of(sheets));
    System.err.println("\nThe table and the chart are in " + output);
    return sheets.stream().allMatch(Sheet::passed) ? 0 : 1;
  }

  private Sheet measure(Workload workload, Trials.Plan plan, String machine) throws IOException {
    System.err.println(workload);
    long start = System.nanoTime();
    try (Testbed bed = new Testbed(rclone)) {
      Trials trials = new Trials(workload, plan, bed);
      workload.body.run(trials);
      return trials.sheet(machine);
    } finally {
      System.err.printf("  took %d s%n", Duration.ofNanos(System.nanoTime() - start).toSeconds());
    }
  }

  private static void updateDocs(List<Sheet> fresh) throws IOException {
    Path docs = Rig.root().resolve("docs");
    List<Sheet> all = Sheets.update(docs.resolve("performance.json"), fresh);
    List<Sheet> headline = Sheets.onPage(all, true);
    Page.update(docs.resolve("performance.md"), Table.of(headline));
    Page.update(docs.resolve("benchmark.md"), Table.of(Sheets.onPage(all, false)));
    Files.writeString(docs.resolve("performance.svg"), Chart.of(headline));
  }
}
