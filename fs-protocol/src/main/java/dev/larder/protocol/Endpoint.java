package dev.larder.protocol;

import java.util.ArrayList;
import java.util.List;

/** A host and port, as people type them. */
public record Endpoint(String host, int port) {
  public static final int DEFAULT_PORT = 7733;

  private static final int NO_PORT = -1;

  /** A server that is not reached by a port, as over ssh. It shows as this text. */
  public static Endpoint named(String text) {
    return new Endpoint(text, NO_PORT);
  }

  /**
   * Reads HOST, HOST:PORT, [IPV6], [IPV6]:PORT or a bare IPv6 address. A port alone is one of this
   * machine.
   */
  public static Endpoint parse(String typed) {
    // Java would take a number for an IPv4 address, and 0 alone has always been 0.0.0.0.
    String text = typed.strip().replaceFirst("^:?([1-9][0-9]{0,5})$", "127.0.0.1:$1");
    String host = text;
    String port = null;
    int colon = text.lastIndexOf(':');
    if (text.startsWith("[") && text.endsWith("]")) {
      host = text.substring(1, text.length() - 1);
    } else if (text.startsWith("[") && colon > 1 && text.charAt(colon - 1) == ']') {
      host = text.substring(1, colon - 1);
      port = text.substring(colon + 1);
    } else if (colon >= 0 && colon == text.indexOf(':')) {
      host = text.substring(0, colon);
      port = text.substring(colon + 1);
    }
    if (!host.matches("[\\w.:%-]+")) {
      throw invalid(typed, "write HOST:PORT, or [ADDRESS]:PORT for IPv6");
    }
    if (port == null) {
      return new Endpoint(host, DEFAULT_PORT);
    }
    if (!port.matches("[0-9]{1,5}") || Integer.parseInt(port) > 65535) {
      throw invalid(typed, "what follows the colon must be a port number, up to 65535");
    }
    return new Endpoint(host, Integer.parseInt(port));
  }

  /** Reads addresses that commas separate. */
  public static List<Endpoint> parseList(String typed) {
    List<Endpoint> endpoints = new ArrayList<>();
    for (String part : typed.split(",", -1)) {
      endpoints.add(parse(part));
    }
    return endpoints;
  }

  private static SetupException invalid(String typed, String fix) {
    return new SetupException(
        SetupException.Kind.INPUT, "'" + Text.printable(typed) + "' is not an address: " + fix);
  }

  @Override
  public String toString() {
    return port == NO_PORT ? host : (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
  }
}
