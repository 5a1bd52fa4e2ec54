package dev.larder.server;

import dev.larder.protocol.wire.Tls;
import dev.larder.server.net.Listener;
import dev.larder.server.support.Grant;
import java.net.ServerSocket;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** How mounts reach a server, and what they may do there. */
interface Access {
  /** Called once the server has its state directory to itself. */
  ServerSocket listen(ServerConfig config);

  @Nullable Tls tls(ServerConfig config);

  /** Throws the refusal. */
  Grant grant(Authenticator keys, byte[] secret);

  /** A directory in the export that no mount sees. */
  Optional<Path> hidden();

  /** Over TCP and TLS. */
  record ByKey(boolean readOnly) implements Access {
    @Override
    public ServerSocket listen(ServerConfig config) {
      return Listener.bind(config.listen());
    }

    @Override
    public Tls tls(ServerConfig config) {
      return Tls.forServer(config.key());
    }

    @Override
    public Grant grant(Authenticator keys, byte[] secret) {
      return readOnly ? keys.grantFor(secret).withoutWriting() : keys.grantFor(secret);
    }

    @Override
    public Optional<Path> hidden() {
      return Optional.empty();
    }
  }
}
