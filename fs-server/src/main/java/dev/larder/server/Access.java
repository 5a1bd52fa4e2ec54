package dev.larder.server;

import dev.larder.protocol.wire.Tls;
import dev.larder.server.net.Listener;
import dev.larder.server.net.Standby;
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

  /** Whether no other machine changes the export, although it may be on a cluster filesystem. */
  default boolean isOnlyWriter() {
    return false;
  }

  /** Whether its users also have a shell here, whose commands' ends race with the notices. */
  default boolean isByLogin() {
    return false;
  }

  /** Over TCP and TLS, on the port that the server has had as a standby. */
  final class AsActive extends ByKey {
    private final Standby standby;

    AsActive(boolean readOnly, Standby standby) {
      super(readOnly);
      this.standby = standby;
    }

    @Override
    public ServerSocket listen(ServerConfig config) {
      standby.close();
      return super.listen(config);
    }

    @Override
    public boolean isOnlyWriter() {
      return true;
    }
  }

  /** Over TCP and TLS. */
  class ByKey implements Access {
    private final boolean readOnly;

    ByKey(boolean readOnly) {
      this.readOnly = readOnly;
    }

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
