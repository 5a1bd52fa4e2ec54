package dev.larder.cli.control;

import dev.larder.cli.output.ExitCode;
import dev.larder.protocol.SetupException;

/**
 * Why a mount is not connected.
 *
 * @param kind "unreachable", "key" or "export"
 * @param message the cause and the fix
 */
public record Problem(String kind, String message) {
  private static final String UNREACHABLE = "unreachable";
  private static final String KEY = "key";

  public static Problem of(SetupException failure) {
    String message = String.valueOf(failure.getMessage());
    return switch (failure.kind()) {
      case UNREACHABLE, SYSTEM -> new Problem(UNREACHABLE, message);
      case KEY -> new Problem(KEY, message + ", then unmount and mount again");
      case INPUT -> new Problem("export", message);
    };
  }

  /** Whether a server answers, so that waiting for it does not help. */
  public boolean isRefusal() {
    return !kind.equals(UNREACHABLE);
  }

  public ExitCode exitCode() {
    return kind.equals(KEY) ? ExitCode.KEY : ExitCode.UNREACHABLE;
  }
}
