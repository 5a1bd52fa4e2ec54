package dev.larder.cli.input;

import dev.larder.protocol.Endpoint;

/** Reads the address of {@code --listen} and {@code --metrics}. */
public final class ListenAddresses {
  private ListenAddresses() {}

  /** As in other servers, {@code :PORT} means every address. A port alone stays on this machine. */
  public static Endpoint parse(String typed) {
    String text = typed.strip();
    return Endpoint.parse(text.matches("[*]?:[0-9]+") ? "0.0.0.0" + text.replace("*", "") : text);
  }
}
