package dev.larder.cli.command;

import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshCommand;
import dev.larder.cli.ssh.SshTransport;
import dev.larder.protocol.Key;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.remote.Dialer;
import java.util.HexFormat;
import java.util.Locale;
import java.util.function.Supplier;

/**
 * How a mount reaches its directory: over TCP with a key, or through ssh.
 *
 * @param key {@link Key#none} for ssh
 * @param dialers makes a dialer, which takes a while
 * @param identity what tells the server from others while no server answers
 */
record Route(Key key, Supplier<Dialer> dialers, String identity) {
  static Route overTcp(RemotePath directory, Key key) {
    String server = HexFormat.of().formatHex(key.fingerprint());
    return new Route(
        key,
        () -> new Dialer(key).at(() -> directory),
        directory.isRoot() ? server : server + "/" + directory);
  }

  /** The first dial logs in. */
  static Route overSsh(
      SshAddress address, SshCommand command, boolean attended, Lifetime lifetime) {
    SshTransport transport = new SshTransport(address, command, attended);
    lifetime.atEnd(transport::close);
    return new Route(
        Key.none(),
        () -> Dialer.withoutTls(transport).at(transport::directory),
        shortHost(address.login()));
  }

  /** The same for "me@files.example.org" and "files". */
  static String shortHost(String login) {
    String host = login.substring(login.lastIndexOf('@') + 1).toLowerCase(Locale.ROOT);
    return host.matches("[0-9.]+|.*:.*") ? host : host.replaceFirst("[.].*", "");
  }
}
