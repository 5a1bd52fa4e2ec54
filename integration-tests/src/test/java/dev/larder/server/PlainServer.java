package dev.larder.server;

import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Tls;
import dev.larder.server.support.Grant;
import org.jspecify.annotations.Nullable;

/** A server without TLS, whose handshakes would take a third of a simulation's time. */
public final class PlainServer {
  private PlainServer() {}

  /** It lets every mount in, as the owner. */
  public static Server start(ServerConfig config, Clock clock) {
    Access access =
        new Access.ByKey(false) {
          @Override
          public @Nullable Tls tls(ServerConfig unused) {
            return null;
          }

          @Override
          public Grant grant(Authenticator keys, byte[] secret) {
            return Grant.OWNER;
          }
        };
    return Server.start(config, access, clock);
  }
}
