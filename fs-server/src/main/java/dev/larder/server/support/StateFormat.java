package dev.larder.server.support;

import dev.larder.protocol.sys.FormatFile;
import java.nio.file.Path;

/** The versions of a state directory. */
final class StateFormat {
  static final int PLAIN = 1;

  /**
   * While a record is a pointer to a spilled file. A server that knows none would throw the record
   * away, and serve a half written file.
   */
  static final int WITH_SPILLS = 2;

  private StateFormat() {}

  static FormatFile of(Path state) {
    return new FormatFile(state, "state", PLAIN, WITH_SPILLS);
  }
}
