package dev.larder.protocol.wire;

import java.io.IOException;

/** Bytes from the network or the disk that are not what they should be. */
public final class Malformed extends IOException {
  public Malformed(String message) {
    super(message);
  }
}
