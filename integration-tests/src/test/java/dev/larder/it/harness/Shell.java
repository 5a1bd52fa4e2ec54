package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * Runs commands under a time limit, in the rig's scratch directory, with {@code larder} on the
 * PATH. Pass paths to scripts as variables: {@code shell.with("A", path).ok("ls \"$A\"")}.
 */
public final class Shell {
  /** The one that test.sh installs. Another on the PATH may be a wrapper that is slow to start. */
  public static final String PYTHON = "/usr/bin/python3";

  private final Rig rig;
  private final Map<String, String> variables;
  private final Duration limit;

  Shell(Rig rig, Map<String, String> variables, Duration limit) {
    this.rig = rig;
    this.variables = variables;
    this.limit = limit;
  }

  /** A copy with one more environment variable. */
  public Shell with(String name, Object value) {
    Map<String, String> changed = new HashMap<>(variables);
    changed.put(name, value.toString());
    return new Shell(rig, changed, limit);
  }

  /** A copy with another time limit. */
  public Shell within(Duration newLimit) {
    return new Shell(rig, variables, newLimit);
  }

  /** Runs a bash script that must succeed, and returns its output without trailing space. */
  public String ok(String script) {
    return run(script).ok();
  }

  /** Runs a bash script, which stops at the first command that fails. */
  public Result run(String script) {
    return finish(start(script));
  }

  /** Starts a bash script in the background. The rig kills it if it outlives the tests. */
  public Job start(String script) {
    return spawn(List.of("bash", "-euo", "pipefail", "-c", script));
  }

  /** Runs a Python script that must succeed, for the system calls that Java and bash lack. */
  public String python(String script) {
    return finish(startPython(script)).ok();
  }

  public Job startPython(String script) {
    try {
      // From a file, so that a traceback quotes the line that failed.
      Path file = Files.createTempFile(rig.dir("jobs"), "script", ".py");
      return spawn(List.of(PYTHON, "-B", "-u", Files.writeString(file, script).toString()));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Runs one program with exactly these arguments. */
  public Result exec(String... command) {
    return finish(spawn(List.of(command)));
  }

  /** Runs {@code bin/larder}. */
  public Result larder(String... arguments) {
    return finish(
        spawn(Stream.concat(Stream.of(Rig.launcher().toString()), Stream.of(arguments)).toList()));
  }

  public Job spawn(List<String> command) {
    return rig.spawn(command, variables);
  }

  private Result finish(Job job) {
    job.closeInput();
    return job.await(limit);
  }
}
