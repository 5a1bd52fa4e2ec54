package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.TimeUnit;

/** A running command. Its output goes to files, so that it never blocks on a full pipe. */
public final class Job implements AutoCloseable {
  private static final Duration POLL = Duration.ofMillis(10);
  private static final Duration TIME_TO_DIE = Duration.ofSeconds(5);

  private final String description;
  private final Process process;
  private final Path stdout;
  private final Path stderr;

  Job(List<String> command, Map<String, String> environment, Path directory, Path outputPrefix) {
    description = String.join(" ", command);
    stdout = Path.of(outputPrefix + ".out");
    stderr = Path.of(outputPrefix + ".err");
    ProcessBuilder builder =
        new ProcessBuilder(command)
            .directory(directory.toFile())
            .redirectOutput(stdout.toFile())
            .redirectError(stderr.toFile());
    builder.environment().putAll(environment);
    try {
      process = builder.start();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public long pid() {
    return process.pid();
  }

  public boolean isAlive() {
    return process.isAlive();
  }

  public String stdout() {
    return read(stdout);
  }

  public String stderr() {
    return read(stderr);
  }

  /** Writes a line to the command's standard input. */
  public void send(String line) {
    try {
      process.getOutputStream().write((line + "\n").getBytes(StandardCharsets.UTF_8));
      process.getOutputStream().flush();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public void closeInput() {
    try {
      process.getOutputStream().close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Waits for a whole line of standard output that starts with {@code prefix}, and returns it. */
  public String awaitLine(String prefix, Duration limit) {
    long deadline = System.nanoTime() + limit.toNanos();
    long searched = 0;
    while (true) {
      boolean ended = endsWithin(POLL);
      long length = stdout.toFile().length();
      Optional<String> line = length == searched ? Optional.empty() : lineWith(prefix);
      searched = length;
      if (line.isPresent()) {
        return line.get();
      }
      if (ended || System.nanoTime() - deadline > 0) {
        throw new AssertionError("No line \"" + prefix + "...\"; " + killAndReport());
      }
    }
  }

  /** Waits for the command to end. Past the limit, kills it and fails the test. */
  public Result await(Duration limit) {
    if (!endsWithin(limit)) {
      throw new AssertionError("Still running after " + limit + "; " + killAndReport());
    }
    return new Result(description, process.exitValue(), stdout(), stderr());
  }

  /** Sends a signal, by a name such as {@code TERM} or {@code STOP}, to this process alone. */
  public void signal(String name) {
    try {
      new ProcessBuilder("sh", "-c", "kill -s \"$0\" \"$1\"", name, Long.toString(pid()))
          .start()
          .onExit()
          .join();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** SIGKILL for the command and its descendants. */
  @Override
  public void close() {
    if (process.isAlive()) {
      List<ProcessHandle> descendants = process.descendants().toList();
      process.destroyForcibly();
      descendants.forEach(ProcessHandle::destroyForcibly);
      endsWithin(TIME_TO_DIE);
    }
  }

  private Optional<String> lineWith(String prefix) {
    String output = stdout();
    return output
        .substring(0, output.lastIndexOf('\n') + 1)
        .lines()
        .filter(line -> line.startsWith(prefix))
        .findFirst();
  }

  private Result killAndReport() {
    close();
    return new Result(description, isAlive() ? -1 : process.exitValue(), stdout(), stderr());
  }

  private boolean endsWithin(Duration limit) {
    try {
      return process.waitFor(limit.toMillis(), TimeUnit.MILLISECONDS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new AssertionError("Interrupted while waiting for " + description, e);
    }
  }

  private static String read(Path file) {
    try {
      return new String(Files.readAllBytes(file), StandardCharsets.UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
