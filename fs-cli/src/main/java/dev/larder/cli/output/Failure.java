package dev.larder.cli.output;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.SetupException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.FileSystemException;
import java.nio.file.NoSuchFileException;
import org.slf4j.LoggerFactory;

/** What ends a command: one line for the user, and an exit code. */
public final class Failure extends RuntimeException {
  private final ExitCode code;

  public Failure(ExitCode code, String message) {
    super(message);
    this.code = code;
  }

  /** Puts any exception in these terms. */
  public static Failure of(Throwable cause) {
    if (cause instanceof Failure failure) {
      return failure;
    } else if (cause instanceof SetupException setup) {
      return new Failure(codeOf(setup.kind()), String.valueOf(setup.getMessage()));
    } else if (cause instanceof FsException call) {
      return new Failure(codeOf(call), call.getMessage());
    } else if (cause instanceof UncheckedIOException wrapped && wrapped.getCause() != null) {
      return of(wrapped.getCause());
    } else if (cause instanceof FileSystemException file) {
      return new Failure(ExitCode.FAILED, file.getFile() + ": " + reason(file));
    } else if (cause instanceof IOException io) {
      return new Failure(ExitCode.FAILED, reason(io));
    }
    LoggerFactory.getLogger(Failure.class).debug("Unexpected failure", cause);
    return new Failure(
        ExitCode.FAILED, "unexpected failure: " + cause + "; --verbose shows where it happened");
  }

  /** The system's words for {@code failure}, without the path. */
  public static String reason(IOException failure) {
    if (failure instanceof NoSuchFileException) {
      return "No such file or directory";
    } else if (failure instanceof AccessDeniedException) {
      return "Permission denied";
    } else if (failure instanceof FileAlreadyExistsException) {
      return "File exists";
    }
    String reason =
        failure instanceof FileSystemException file ? file.getReason() : failure.getMessage();
    return reason == null ? failure.toString() : reason;
  }

  public ExitCode code() {
    return code;
  }

  public String line() {
    return String.valueOf(getMessage());
  }

  /** Tells the user, and returns the exit code. */
  public int report() {
    Terminal.complain(line());
    return code.number();
  }

  private static ExitCode codeOf(SetupException.Kind kind) {
    return switch (kind) {
      case INPUT -> ExitCode.USAGE;
      case SYSTEM -> ExitCode.SYSTEM;
      case UNREACHABLE -> ExitCode.UNREACHABLE;
      case KEY -> ExitCode.KEY;
    };
  }

  private static ExitCode codeOf(FsException call) {
    return switch (call.errno()) {
      case Errno.EHOSTDOWN -> ExitCode.UNREACHABLE;
      case Errno.EKEYREJECTED -> ExitCode.KEY;
      default -> ExitCode.FAILED;
    };
  }
}
