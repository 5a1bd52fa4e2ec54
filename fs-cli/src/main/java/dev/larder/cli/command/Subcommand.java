package dev.larder.cli.command;

import dev.larder.cli.output.Logging;
import java.io.IOException;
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

  @Override
  public final Integer call() throws IOException, InterruptedException {
    Logging.start(verbose, null);
    return run();
  }
}
