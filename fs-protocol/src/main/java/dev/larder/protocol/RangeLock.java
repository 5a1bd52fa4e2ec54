package dev.larder.protocol;

/** A lock on the bytes from {@code start} up to {@code end}. */
public record RangeLock(LockType type, long start, long end) {
  public static RangeLock wholeFile(LockType type) {
    return new RangeLock(type, 0, Long.MAX_VALUE);
  }

  /** From a {@code struct flock}, where a length of 0 means "to the end". */
  public static RangeLock of(LockType type, long start, long length) {
    return new RangeLock(type, start, length == 0 ? Long.MAX_VALUE : start + length);
  }

  public long posixLength() {
    return end == Long.MAX_VALUE ? 0 : end - start;
  }
}
