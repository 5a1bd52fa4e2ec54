package dev.larder.cli.output;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.IOException;
import java.util.stream.Stream;
import org.slf4j.LoggerFactory;

/** How wide the terminal on standard output is. */
public final class TerminalWidth {
  private static final int USUAL = 80;

  private TerminalWidth() {}

  /** It asks stty, which spares a short command the loading of native code. */
  public static int columns() {
    String columns = "";
    try {
      Process stty =
          new ProcessBuilder(
                  "stty", "-F", "/proc/" + ProcessHandle.current().pid() + "/fd/1", "size")
              .redirectError(ProcessBuilder.Redirect.DISCARD)
              .start();
      columns =
          new String(stty.getInputStream().readAllBytes(), US_ASCII)
              .strip()
              .replaceFirst(".* ", "");
    } catch (IOException e) {
      LoggerFactory.getLogger(TerminalWidth.class).debug("cannot run stty: {}", e.getMessage());
    }
    return Stream.of(columns, String.valueOf(System.getenv("COLUMNS")))
        .filter(number -> number.matches("[1-9][0-9]{0,4}"))
        .findFirst()
        .map(Integer::parseInt)
        .orElse(USUAL);
  }
}
