package dev.larder.cli.run;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNullElse;

import dev.larder.cli.output.Terminal;
import dev.larder.protocol.Held;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** The user's terminal, set to pass every byte. stty spares the loading of native code. */
final class LocalTerminal implements Held {
  private static final int MOST_TRIES = 10;

  private final String modes;

  private LocalTerminal(String modes) {
    this.modes = modes;
  }

  /** Empty unless standard input and output are both a terminal. */
  static Optional<LocalTerminal> take() {
    if (!Terminal.isOn(Frames.INPUT) || !Terminal.isOn(Frames.OUTPUT)) {
      return Optional.empty();
    }
    return stty("-g")
        .filter(modes -> stty("raw", "-echo", "-iexten").isPresent())
        .map(LocalTerminal::new);
  }

  Frames.TerminalSettings settings() {
    return new Frames.TerminalSettings(
        requireNonNullElse(System.getenv("TERM"), "dumb"),
        modes,
        size(),
        Terminal.isOn(Frames.ERRORS));
  }

  /** As in {@link Frames.Kind#RESIZE}. */
  int size() {
    String[] size = stty("size").filter(it -> it.matches("\\d+ \\d+")).orElse("0 0").split(" ", 2);
    return Integer.parseInt(size[0]) << 16 | Integer.parseInt(size[1]);
  }

  @Override
  public void close() {
    stty(modes);
  }

  private static Optional<String> stty(String... arguments) {
    List<String> words = new ArrayList<>(List.of("stty"));
    words.addAll(List.of(arguments));
    ProcessBuilder builder =
        new ProcessBuilder(words).redirectInput(Redirect.INHERIT).redirectError(Redirect.DISCARD);
    try {
      // A signal to our process group ends it too, and the modes may or may not be set by then.
      for (int tries = 0; tries < MOST_TRIES; tries++) {
        Process stty = builder.start();
        String said = new String(stty.getInputStream().readAllBytes(), US_ASCII).strip();
        int code = stty.waitFor();
        if (code < ProcessGroup.SIGNALLED) {
          return code == 0 ? Optional.of(said) : Optional.empty();
        }
      }
      return Optional.empty();
    } catch (IOException | InterruptedException e) {
      return Optional.empty();
    }
  }
}
