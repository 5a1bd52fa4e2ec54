package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Held;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import java.io.ByteArrayOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One run of ssh: the lines that the host's script says, and what ssh complains of. */
final class SshProcess implements Held {
  /** Starts each line of the script and the relay. Any other line is a login script's. */
  static final String MARK = "larder-ssh-1 ";

  private static final Logger LOG = LoggerFactory.getLogger(SshProcess.class);
  private static final int LINE_BYTES = 16 << 10;
  private static final int KEPT_LINES = 40;

  private final Process process;
  private final Thread errorReader;

  /** The latest lines of standard error. Guarded by itself. */
  private final Deque<String> complaints = new ArrayDeque<>();

  private volatile String lastComplaint = "";
  private String lastOutput = "";

  SshProcess(Process process) {
    this.process = process;
    errorReader = Threads.start("ssh-errors", this::readErrors);
  }

  InputStream in() {
    return process.getInputStream();
  }

  OutputStream out() {
    return process.getOutputStream();
  }

  ProcessHandle handle() {
    return process.toHandle();
  }

  /** The next marked line, without the mark. */
  String nextMessage() throws IOException {
    while (true) {
      String line = lineOf(in());
      if (line.startsWith(MARK)) {
        return line.substring(MARK.length());
      }
      lastOutput = line.isBlank() ? lastOutput : line.strip();
    }
  }

  /** The lines of standard error since the last call. */
  List<String> takeComplaints() {
    synchronized (complaints) {
      List<String> taken = List.copyOf(complaints);
      complaints.clear();
      return taken;
    }
  }

  /** For when its output has ended: the exit code, or -1 if it goes on running. */
  int awaitExit() {
    Threads.join(errorReader, 1000);
    return process
        .onExit()
        .thenApply(Process::exitValue)
        .completeOnTimeout(-1, 1, TimeUnit.SECONDS)
        .join();
  }

  /** What ssh or the host said last. */
  String lastWords() {
    return lastComplaint.isEmpty() ? lastOutput : lastComplaint;
  }

  private void readErrors() {
    try {
      while (true) {
        note(lineOf(process.getErrorStream()).strip());
      }
    } catch (IOException ended) {
      LOG.debug("ssh has ended");
    }
  }

  private void note(String line) {
    if (line.isEmpty()) {
      return;
    }
    LOG.debug("ssh: {}", Text.printable(line));
    // These follow the line that has the cause.
    if (lastComplaint.isEmpty()
        || !line.matches(
            "(Connection closed by|Disconnected from|kex_exchange_identification:) .*")) {
      lastComplaint = line;
    }
    synchronized (complaints) {
      if (complaints.size() == KEPT_LINES) {
        complaints.remove();
      }
      complaints.add(line);
    }
  }

  private static String lineOf(InputStream in) throws IOException {
    ByteArrayOutputStream line = new ByteArrayOutputStream();
    for (int next = in.read(); next != '\n'; next = in.read()) {
      if (next < 0 && line.size() == 0) {
        throw new EOFException();
      } else if (next < 0) {
        break;
      } else if (line.size() < LINE_BYTES) {
        line.write(next);
      }
    }
    return line.toString(UTF_8);
  }

  /** Ends a login, with the helpers that would go on connecting and might ask questions later. */
  void abandon() {
    List<ProcessHandle> helpers = Activity.unansweredHelpers(handle());
    close();
    helpers.forEach(ProcessHandle::destroy);
  }

  /** Never waits. */
  @Override
  public void close() {
    // Through the handle, since Process.destroy waits for a write that is stuck.
    process.toHandle().destroy();
    Threads.start(
        "ssh-end",
        () -> {
          awaitExit();
          process.destroyForcibly();
        });
  }
}
