package dev.larder.protocol;

import static java.util.Objects.requireNonNull;

/** A failed filesystem call: the errno for the program, and the cause for the log. */
public final class FsException extends RuntimeException {
  private final int errno;

  public FsException(int errno, String message) {
    // Most of these are ordinary answers, such as ENOENT, so they carry no stack trace.
    super(message, null, false, false);
    this.errno = errno;
  }

  public int errno() {
    return errno;
  }

  /** Whether the errno is one of these. */
  public boolean is(int... errnos) {
    for (int candidate : errnos) {
      if (candidate == errno) {
        return true;
      }
    }
    return false;
  }

  @Override
  public String getMessage() {
    return requireNonNull(super.getMessage());
  }
}
