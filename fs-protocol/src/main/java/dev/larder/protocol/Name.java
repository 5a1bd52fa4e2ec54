package dev.larder.protocol;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** One directory entry's name: bytes, never empty, "." or "..", and with no slash or NUL. */
public final class Name {
  public static final int MAX_LENGTH = 255;

  private final byte[] bytes;

  private Name(byte[] bytes) {
    this.bytes = bytes;
  }

  /** Takes ownership of the array. */
  public static Name of(byte[] bytes) {
    if (bytes.length > MAX_LENGTH) {
      throw new FsException(Errno.ENAMETOOLONG, "a name is longer than 255 bytes");
    }
    boolean valid = bytes.length > 0 && !isDots(bytes);
    for (byte b : bytes) {
      valid &= b != 0 && b != '/';
    }
    if (!valid) {
      throw new FsException(Errno.EINVAL, "not a file name: '" + Text.printable(bytes) + "'");
    }
    return new Name(bytes);
  }

  public static Name of(String text) {
    return of(text.getBytes(UTF_8));
  }

  /** Whether the bytes spell "." or "..". */
  public static boolean isDots(byte[] bytes) {
    return (bytes.length == 1 || bytes.length == 2)
        && bytes[0] == '.'
        && bytes[bytes.length - 1] == '.';
  }

  /** The bytes themselves, which the caller must not change. */
  public byte[] bytes() {
    return bytes;
  }

  public boolean contains(Name part) {
    return new String(bytes, ISO_8859_1).contains(new String(part.bytes, ISO_8859_1));
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Name name && Arrays.equals(bytes, name.bytes);
  }

  @Override
  public int hashCode() {
    return Arrays.hashCode(bytes);
  }

  @Override
  public String toString() {
    return Text.printable(bytes);
  }
}
