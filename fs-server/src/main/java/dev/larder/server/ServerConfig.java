package dev.larder.server;

import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.Key;
import java.net.InetSocketAddress;
import java.nio.file.Path;

/**
 * How to serve an export.
 *
 * @param key the owner's key
 * @param sharedStorage whether other servers use the same export and state directory
 */
public record ServerConfig(
    Path export,
    Path stateDir,
    InetSocketAddress listen,
    Key key,
    boolean sharedStorage,
    HistoryLimits history) {
  public ServerConfig(
      Path export, Path stateDir, InetSocketAddress listen, Key key, boolean sharedStorage) {
    this(export, stateDir, listen, key, sharedStorage, HistoryLimits.DEFAULT);
  }
}
