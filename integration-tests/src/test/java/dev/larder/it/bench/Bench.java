package dev.larder.it.bench;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.EnumSet;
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
        "Measures Larder beside sshfs, rclone and the local disk. Exits with 1 if Larder fails a"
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

  @Option(names = "--update-docs", description = "Put the results of a whole run into docs/.")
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
    boolean whole =
        workloads.size() == Workload.values().length
            && contenders.containsAll(Contender.USUAL)
            && shrink == 1;
    if (updateDocs && !whole) {
      throw new ParameterException(
          spec.commandLine(),
          "--update-docs needs every workload and every contender, at full size");
    }
    Results results =
        measure(new Trials.Plan(contenders, runs, Duration.ofSeconds(restSeconds), shrink));
    String report =
        Page.machine("sshfs bindfs openssh-server")
            + Page.rclone()
            + "\n\n"
            + Table.of(results, runs);
    System.out.print("\n" + report);

    Path output = Files.createDirectories(Rig.root().resolve("target/bench"));
    Files.writeString(output.resolve("results.md"), report);
    Files.writeString(output.resolve("performance.svg"), Chart.of(results));
    System.err.println("\nThe table and the chart are in " + output);
    if (updateDocs) {
      Page.update(Rig.root().resolve("docs/performance.md"), report);
      Files.writeString(Rig.root().resolve("docs/performance.svg"), Chart.of(results));
    }
    return results.passed() ? 0 : 1;
  }

  private Results measure(Trials.Plan plan) throws IOException {
    Results results = new Results();
    for (Workload workload : workloads) {
      System.err.println(workload);
      long start = System.nanoTime();
      try (Testbed bed = new Testbed()) {
        workload.body.run(new Trials(workload, plan, bed, results));
      }
      System.err.printf("  took %d s%n", Duration.ofNanos(System.nanoTime() - start).toSeconds());
    }
    return results;
  }
}
