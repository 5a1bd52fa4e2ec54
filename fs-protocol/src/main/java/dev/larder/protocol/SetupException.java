package dev.larder.protocol;

/** A failure that the user can mend. Its message is one line with the cause and the fix. */
public final class SetupException extends RuntimeException {
  /** What is at fault, so that a command can choose its exit code. */
  public enum Kind {
    /** A path, a directory's state or a value that the user gave. */
    INPUT,
    /** This machine: libfuse, the FUSE device, the architecture. */
    SYSTEM,
    /** No server answers. */
    UNREACHABLE,
    /** The key is unreadable, or is not this server's. */
    KEY
  }

  private final Kind kind;

  public SetupException(Kind kind, String message) {
    super(message);
    this.kind = kind;
  }

  public Kind kind() {
    return kind;
  }
}
