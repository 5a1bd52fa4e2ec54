package dev.larder.cli.command;

import dev.larder.cli.caches.CacheOrigin;
import dev.larder.cli.control.ControlServer;
import dev.larder.cli.control.HostAccess;
import dev.larder.cli.ssh.Patience;
import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshCommand;
import dev.larder.cli.ssh.SshTransport;
import dev.larder.cli.system.Lifetime;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.proxy.ExportProbe;
import dev.larder.proxy.remote.Dialer;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletionException;
import java.util.function.Supplier;

/**
 * How a mount reaches its directory: over TCP with a key, or through ssh.
 *
 * @param key {@link Key#none} for ssh
 * @param dialers makes a dialer, which takes a while
 * @param identity what tells the server from others while no server answers
 * @param host empty for TCP
 */
record ServerAccess(Key key, Supplier<Dialer> dialers, String identity, Optional<HostAccess> host) {
  static ServerAccess overTcp(RemotePath directory, Key key) {
    String server = HexFormat.of().formatHex(key.fingerprint());
    return new ServerAccess(
        key,
        () -> new Dialer(key).at(() -> directory),
        directory.isRoot() ? server : server + "/" + directory,
        Optional.empty());
  }

  /** The first dial logs in. */
  static ServerAccess overSsh(
      SshAddress address, SshCommand command, Patience first, Lifetime lifetime) {
    SshTransport transport =
        new SshTransport(address, command, first, ControlServer.prepareDirectory());
    lifetime.atEnd(transport::close);
    return new ServerAccess(
        Key.none(),
        () -> Dialer.withoutTls(transport).at(transport::directory),
        CacheOrigin.shortHost(address.login()),
        Optional.of(new HostAccess(transport::directory, transport::openCommandLane)));
  }

  /** Returns once one of the servers has let the mount in. Throws {@link SetupException}. */
  void greet(List<Endpoint> servers) {
    try {
      ExportProbe.ask(servers, dialers.get()).join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }
}
