package dev.larder.cli;

import dev.larder.cli.command.Larder;
import dev.larder.cli.input.NativeText;

/** Starts the {@code larder} command. It loads as little as it can before it knows the job. */
public final class Main {
  private Main() {}

  public static void main(String[] decoded) {
    String[] arguments = NativeText.arguments(decoded);
    System.exit(
        Background.isWantedFor(arguments) ? Background.start(arguments) : Larder.run(arguments));
  }
}
