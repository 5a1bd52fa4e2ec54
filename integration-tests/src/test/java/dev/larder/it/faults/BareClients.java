package dev.larder.it.faults;

import dev.larder.it.harness.Rig;
import dev.larder.it.injvm.ManualClock;
import dev.larder.protocol.Key;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.logging.Level;
import java.util.logging.Logger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Gives each test a new server in this JVM, on a clock that stands still, and clients of it. */
abstract class BareClients {
  private static final Key KEY = Key.generate();

  /** Held, or the logger would be collected with its level. */
  private static final Logger PRODUCT_LOG = Logger.getLogger("dev.larder");

  static {
    PRODUCT_LOG.setLevel(Level.SEVERE);
  }

  @RegisterExtension final Rig rig = new Rig();

  final ManualClock clock = new ManualClock();
  final Path export = rig.dir("export");
  final Path stateDir = rig.scratch().resolve("state");

  private final List<Client> clients = new ArrayList<>();
  private Server server;

  @BeforeEach
  final void startServer() {
    start(false);
  }

  @AfterEach
  final void stopServer() {
    clients.forEach(Client::close);
    clients.clear();
    server.close();
  }

  /** A session that may write back. */
  final Client connect() {
    return connect(Request.WRITE_BACK_PROTOCOL);
  }

  final Client connect(int protocol) {
    return kept(new Client(server.address().getPort(), KEY, protocol));
  }

  /** The session on a new link, which has yet to send {@code Ready}. */
  final Client reconnect(Client earlier) {
    return kept(earlier.reconnect(server.address().getPort()));
  }

  final void restartServer() {
    server.close();
    start(false);
  }

  final void restartOnSharedStorage() {
    stopServer();
    start(true);
  }

  /** Runs a script in a directory of the export, which is made if it is missing. */
  final String sh(String directory, String script) {
    return rig.shell().with("DIR", rig.dir("export/" + directory)).ok("cd \"$DIR\"; " + script);
  }

  private void start(boolean sharedStorage) {
    InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    server = Server.start(new ServerConfig(export, stateDir, anyPort, KEY, sharedStorage), clock);
  }

  private Client kept(Client client) {
    clients.add(client);
    return client;
  }
}
