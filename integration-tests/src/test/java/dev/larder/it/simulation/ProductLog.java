package dev.larder.it.simulation;

import dev.larder.protocol.Held;
import java.util.function.Consumer;
import java.util.logging.Handler;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import java.util.logging.Logger;

/** Puts the warnings of the mounts and the server into a trace, instead of the build's output. */
final class ProductLog extends Handler {
  private final Consumer<String> trace;

  private ProductLog(Consumer<String> trace) {
    this.trace = trace;
  }

  static Held into(Consumer<String> trace) {
    Logger logger = Logger.getLogger("dev.larder");
    Level before = logger.getLevel();
    Handler handler = new ProductLog(trace);
    logger.setLevel(Level.WARNING);
    logger.setUseParentHandlers(false);
    logger.addHandler(handler);
    return () -> {
      logger.removeHandler(handler);
      logger.setUseParentHandlers(true);
      logger.setLevel(before);
    };
  }

  @Override
  public void publish(LogRecord record) {
    if (!record.getLoggerName().endsWith(".Connector")) {
      trace.accept("      log: " + record.getMessage());
    }
  }

  @Override
  public void flush() {}

  @Override
  public void close() {}
}
