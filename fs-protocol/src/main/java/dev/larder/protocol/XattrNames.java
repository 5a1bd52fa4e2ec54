package dev.larder.protocol;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.util.Arrays;

/** The names of extended attributes. */
public final class XattrNames {
  private static final byte[] USER = "user.".getBytes(US_ASCII);

  private XattrNames() {}

  /** Only {@code user.*} travels: the others grant privileges or mean something on one machine. */
  public static boolean isShared(byte[] name) {
    return name.length >= USER.length && Arrays.equals(name, 0, USER.length, USER, 0, USER.length);
  }
}
