package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonPrimitive;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.time.Duration;

/**
 * A Python process that runs one snippet after another, so that it can hold files open while a test
 * causes a fault. Snippets have what {@code probe.py} defines.
 */
public final class Program implements AutoCloseable {
  private static final Duration PATIENCE =
      Duration.ofSeconds(Long.getLong("larder.commandSeconds", 60));
  private static final String LOOP =
      """
      from probe import *
      for _number, _line in enumerate(sys.stdin, 1):
          print(f"{_number} began")
          try:
              ending = outcome(exec, json.loads(_line), globals())
          except KeyboardInterrupt:
              ending = "interrupted"
          print(f"{_number} ended", ending)
      """;

  private final Job job;
  private int snippets;

  /** The shell must have the variables A, B, E and L. */
  public Program(Shell shell) {
    job =
        shell
            .with("PYTHONPATH", Rig.root().resolve("integration-tests/src/test/python"))
            // A background job of a shell inherits an ignored SIGINT.
            .startPython("import signal; signal.signal(2, signal.default_int_handler)\n" + LOOP);
  }

  /** Runs a snippet that must succeed. */
  public void run(String snippet) {
    fails("ok", snippet);
  }

  public void fails(String errno, String snippet) {
    assertThat(outcome(snippet)).as(snippet).isEqualTo(errno);
  }

  /** "ok", "interrupted", or the name of the errno that ended the snippet. */
  public String outcome(String snippet) {
    begin(snippet);
    return end();
  }

  public void begin(String snippet) {
    job.send(new JsonPrimitive(snippet).toString());
    job.awaitLine(++snippets + " began", PATIENCE);
  }

  public boolean hasEnded() {
    return !job.isAlive() || job.stdout().contains("\n" + snippets + " ended ");
  }

  public String end() {
    return job.awaitLine(snippets + " ended ", PATIENCE).split(" ")[2];
  }

  /** Ctrl-C. */
  void interrupt() {
    job.signal("INT");
  }

  @Override
  public void close() {
    job.close();
  }
}
