package dev.larder.it.bench;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** One export, served by Larder and by sshd. Each workload gets a new one. */
final class Testbed implements AutoCloseable {
  static final Duration TRIAL_LIMIT = Duration.ofMinutes(4);

  private final Rig rig = new Rig();
  final Path export = rig.dir("server-export");

  /** For inputs and outputs that are not in the export. */
  final Path local = rig.dir("local");

  /** Knows the two directories as EXPORT and LOCAL. */
  final Shell shell =
      rig.shell()
          .within(TRIAL_LIMIT)
          .with("EXPORT", export)
          .with("LOCAL", local)
          .with("LC_ALL", "C");

  private final String rclone;
  private final AtomicInteger mounts = new AtomicInteger();
  private @Nullable Server server;
  private @Nullable Sshd sshd;

  /** {@code rclone} is the command to run for that peer. */
  Testbed(String rclone) {
    this.rclone = rclone;
  }

  /** Starts what the contender needs, and flushes the disk, so that neither is timed. */
  void prepare(Contender contender) throws IOException {
    if (contender.isLarder()) {
      server();
    } else if (contender.isPeer()) {
      sshd();
    }
    shell.ok("sync -f \"$EXPORT\"");
  }

  /** A new mount with an empty cache and default settings. */
  Client mount(Contender contender, Link link) throws IOException {
    if (contender == Contender.LOCAL) {
      return new LocalClient(export, shell);
    }
    if (contender == Contender.LARDER) {
      return mountLarder(link);
    }
    if (contender == Contender.WRITE_BACK) {
      return mountLarder(link, "--write-back");
    }
    if (contender == Contender.LOCAL_FSYNC) {
      return mountLarder(link, "--write-back", "--fsync", "local");
    }
    if (contender == Contender.BINDFS) {
      Path view = rig.dir(contender.label + mounts.incrementAndGet());
      Shell local = shell.with("DIR", view);
      return new PeerClient(
          contender, view, shell, null, () -> local.start("exec bindfs -f \"$EXPORT\" \"$DIR\""));
    }
    Sshd ssh = sshd();
    Relay relay = relay(link, ssh.port());
    int port = relay == null ? ssh.port() : relay.port();
    Path dir = rig.dir(contender.label + mounts.incrementAndGet());
    return new PeerClient(
        contender,
        dir,
        shell,
        relay,
        () ->
            contender == Contender.SSHFS
                ? ssh.sshfs(port, export, dir)
                : ssh.rclone(rclone, port, export, dir, PeerClient.cacheDir(dir)));
  }

  LarderClient mountLarder(Link link, String... flags) {
    Relay relay = relay(link, server().port());
    String address = relay == null ? server().address() : relay.address();
    String name = "larder" + mounts.incrementAndGet();
    Mount mount = rig.mount(name, address, server().keyFile(), Launch.with(flags));
    return new LarderClient(mount, shell, relay);
  }

  LarderClient mountLarderOverSsh(Link link, String... flags) throws IOException {
    Sshd ssh = sshd();
    Relay relay = relay(link, ssh.port());
    Launch launch = ssh.larder(relay == null ? ssh.port() : relay.port()).andFlags(flags);
    String name = "larder" + mounts.incrementAndGet();
    Mount mount = rig.mount(name, ssh.address(export), local.resolve("no-key"), launch);
    return new LarderClient(mount, shell, relay);
  }

  /** An ssh command, to which a command for the host can be added. */
  String sshCommand(Link link) throws IOException {
    Sshd ssh = sshd();
    Relay relay = relay(link, ssh.port());
    return ssh.command(relay == null ? ssh.port() : relay.port());
  }

  /** As {@link #sshCommand}, with the relay that counts its bytes. */
  record CountedSsh(String command, Relay relay) {}

  CountedSsh countedSsh() throws IOException {
    Relay relay = rig.relay(sshd().port());
    return new CountedSsh(sshd().command(relay.port()), relay);
  }

  synchronized Server server() {
    if (server == null) {
      server = rig.serve("server");
    }
    return server;
  }

  void printLogs() {
    rig.printLogs();
  }

  @Override
  public void close() {
    rig.close();
  }

  private synchronized Sshd sshd() throws IOException {
    if (sshd == null) {
      sshd = new Sshd(rig);
    }
    return sshd;
  }

  private @Nullable Relay relay(Link link, int port) {
    if (link == Link.LOOPBACK) {
      return null;
    }
    Relay relay = rig.relay(port).roundTrip(link.roundTrip);
    return link == Link.SLOW ? relay.bandwidth(Link.SLOW_BITS_PER_SECOND, link.roundTrip) : relay;
  }
}
