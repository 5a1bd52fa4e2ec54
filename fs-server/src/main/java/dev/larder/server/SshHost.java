package dev.larder.server;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Held;
import dev.larder.protocol.Key;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Tls;
import dev.larder.server.export.UserRights;
import dev.larder.server.net.PipeListener;
import dev.larder.server.support.Grant;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The server behind one user's ssh logins. Its export is the whole machine, and each mount chooses
 * its directory. It is for the {@code larder} command, and not one of Larder's public classes.
 */
public final class SshHost implements Held {
  /** Whoever reaches the socket has logged in as the server's user. */
  private static final class BySocket implements Access {
    private final Path socket;
    private final Path hidden;
    private @Nullable PipeListener listener;

    BySocket(Path socket, Path hidden) {
      this.socket = socket;
      this.hidden = hidden;
    }

    @Override
    public ServerSocket listen(ServerConfig config) {
      listener = PipeListener.on(socket);
      return listener;
    }

    @Override
    public @Nullable Tls tls(ServerConfig config) {
      return null;
    }

    @Override
    public Grant grant(Authenticator keys, byte[] secret) {
      return Grant.OWNER;
    }

    @Override
    public Optional<Path> hidden() {
      return Optional.of(hidden);
    }

    @Override
    public boolean isByLogin() {
      return true;
    }
  }

  private static final long POLL_MILLIS = 200;

  private final Server server;
  private final PipeListener listener;

  private SshHost(Server server, PipeListener listener) {
    this.server = server;
    this.listener = listener;
  }

  /** {@code hidden} holds the state directory and the socket, and is closed to other users. */
  public static SshHost start(Path stateDir, Path socket, Path hidden) {
    UserRights.reportAlsoAsRoot();
    BySocket access = new BySocket(socket, hidden);
    ServerConfig config =
        new ServerConfig(Path.of("/"), stateDir, new InetSocketAddress(0), Key.none(), false);
    Server server = Server.start(config, access, Clock.SYSTEM);
    return new SshHost(server, requireNonNull(access.listener));
  }

  /** Returns, and lets no one else in, once no mount has been connected for this long. */
  public void awaitIdle(long millis) {
    while (!listener.closeIfIdleFor(millis)) {
      Threads.sleep(POLL_MILLIS);
    }
  }

  @Override
  public void close() {
    server.close();
  }
}
