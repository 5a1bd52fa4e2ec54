package dev.larder.cli.output;

import dev.larder.protocol.SetupException;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Path;
import java.time.temporal.ChronoUnit;
import java.util.logging.Handler;
import java.util.logging.Level;
import java.util.logging.LogManager;
import java.util.logging.LogRecord;
import java.util.logging.Logger;
import org.jspecify.annotations.Nullable;

/** Sends the log to standard error or to a bounded file, one line for each event. */
public final class Logging {
  private static final long FILE_LIMIT = 4L << 20;

  // Held here because the manager forgets a logger, and its level, that nothing refers to.
  private static final Logger LARDER = Logger.getLogger("dev.larder");

  private Logging() {}

  /** Logs to {@code file}, or to standard error if that is null. */
  public static void start(boolean verbose, @Nullable Path file) {
    Lines lines = new Lines(file == null ? null : open(file), verbose);
    Logger root = Logger.getLogger("");
    for (Handler handler : root.getHandlers()) {
      root.removeHandler(handler);
    }
    root.addHandler(lines);
    root.setLevel(Level.WARNING);
    LARDER.setLevel(verbose ? Level.FINE : Level.INFO);
    Thread.setDefaultUncaughtExceptionHandler(
        (thread, failure) -> LARDER.log(Level.SEVERE, thread.getName() + " failed", failure));
  }

  static String format(LogRecord event, boolean verbose) {
    StringBuilder text = new StringBuilder();
    text.append(event.getInstant().truncatedTo(ChronoUnit.MILLIS)).append(' ');
    text.append(label(event.getLevel())).append(' ');
    text.append(Terminal.printable(String.valueOf(event.getMessage())));
    Throwable cause = event.getThrown();
    if (cause != null && (verbose || event.getLevel().equals(Level.SEVERE))) {
      StringWriter trace = new StringWriter();
      cause.printStackTrace(new PrintWriter(trace));
      // Indented, so that a line break in a message cannot pass for the next event.
      trace
          .toString()
          .lines()
          .forEach(line -> text.append("\n    ").append(Terminal.printable(line.strip())));
    } else if (cause != null) {
      text.append(": ").append(Terminal.printable(cause.toString()));
    }
    return text.append('\n').toString();
  }

  private static String label(Level level) {
    return switch (level.getName()) {
      case "SEVERE" -> "ERROR";
      case "WARNING" -> "WARN ";
      case "INFO" -> "INFO ";
      default -> "DEBUG";
    };
  }

  private static LogFile open(Path file) {
    try {
      return new LogFile(file, FILE_LIMIT);
    } catch (IOException e) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          "cannot write the log "
              + file
              + " ("
              + Failure.reason(e)
              + "); choose another with --log-file");
    }
  }

  /** The JDK's manager drops all handlers when the JVM starts to exit, just as a mount closes. */
  public static final class LastingManager extends LogManager {
    public LastingManager() {}

    @Override
    public void reset() {}
  }

  private static final class Lines extends Handler {
    private final @Nullable LogFile file;
    private final boolean verbose;

    Lines(@Nullable LogFile file, boolean verbose) {
      this.file = file;
      this.verbose = verbose;
    }

    @Override
    public void publish(LogRecord event) {
      String text = format(event, verbose);
      try {
        if (file == null) {
          Terminal.ERR.print(text);
        } else {
          file.append(text);
        }
      } catch (IOException diskFull) {
        Terminal.ERR.print(text);
      }
    }

    @Override
    public void flush() {}

    @Override
    public void close() {}
  }
}
