package dev.larder.cli.command;

import dev.larder.cli.ssh.Source;
import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshCommand;
import dev.larder.cli.ssh.SshTransport;
import dev.larder.protocol.Key;
import dev.larder.proxy.remote.Dialer;
import java.util.function.Supplier;

/**
 * How a mount reaches its server: over TCP with a key, or through ssh.
 *
 * @param key {@link Key#none} for ssh
 * @param dialers makes a dialer, which takes a while
 */
record Route(Key key, Supplier<Dialer> dialers) {
  static Route overTcp(Source source, Key key) {
    return new Route(key, () -> new Dialer(key).at(source::directory));
  }

  /** The first dial logs in. */
  static Route overSsh(
      SshAddress address, SshCommand command, boolean attended, Lifetime lifetime) {
    SshTransport transport = new SshTransport(address, command, attended);
    lifetime.atEnd(transport::close);
    return new Route(Key.none(), () -> Dialer.withoutTls(transport).at(transport::directory));
  }
}
