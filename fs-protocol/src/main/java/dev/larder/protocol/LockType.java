package dev.larder.protocol;

/** What a lock asks for. */
public enum LockType {
  READ(0),
  WRITE(1),
  UNLOCK(2);

  private final int code;

  LockType(int code) {
    this.code = code;
  }

  /** From {@code l_type} of a {@code struct flock}. */
  public static LockType of(int code) {
    return values()[code];
  }

  public int code() {
    return code;
  }
}
