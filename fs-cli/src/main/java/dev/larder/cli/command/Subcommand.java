package dev.larder.cli.command;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Logging;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** What every subcommand has. Picocli sets the fields before it calls {@link #call}. */
@Command(sortOptions = false, abbreviateSynopsis = true)
abstract class Subcommand implements Callable<Integer> {
  @Option(
      names = {"-v", "--verbose"},
      order = 1000,
      description = "Trace calls in the log.")
  boolean verbose;

  @Option(
      names = {"-h", "--help"},
      order = 1001,
      usageHelp = true,
      description = "Show this help.")
  boolean help;

  /** Does the work, and returns the exit code. */
  abstract int run() throws IOException, InterruptedException;

  /** Refuses more than one of these flags, which {@code names} lists for the user. */
  static void requireAtMostOne(String names, Boolean... given) {
    if (Collections.frequency(List.of(given), true) > 1) {
      throw new Failure(ExitCode.USAGE, "give only one of " + names);
    }
  }

  @Override
  public final Integer call() throws IOException, InterruptedException {
    Logging.start(verbose, null);
    return run();
  }
}
