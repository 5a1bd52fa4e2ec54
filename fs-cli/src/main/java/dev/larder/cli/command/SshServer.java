package dev.larder.cli.command;

import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Logging;
import dev.larder.cli.ssh.Incumbent;
import dev.larder.cli.ssh.Relay;
import dev.larder.cli.system.Lifetime;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.protocol.Build;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.SshHost;
import java.nio.file.Path;
import org.slf4j.LoggerFactory;

/**
 * {@code larder ssh-server}, which a relay starts in the state directory. It serves all that its
 * user can reach on this host, to all their mounts: two servers on nested directories would break
 * each other's promises.
 */
public final class SshServer {
  private static final long IDLE_MILLIS = Long.getLong("larder.idleMillis", 600_000);

  private SshServer() {}

  /** {@code base} is Larder's directory in the user's home. Returns the exit code. */
  public static int run(String base) {
    System.setProperty("java.util.logging.manager", Logging.LastingManager.class.getName());
    // The user's editors and build tools on the host need inotify's watches too.
    System.getProperties().putIfAbsent("larder.watchPercent", "25");
    NativeLibraries.locate();
    try (Lifetime lifetime = new Lifetime()) {
      Path state = UserPaths.workingDirectory();
      Logging.start(Boolean.getBoolean("larder.verbose"), state.resolve("log"));
      NativeLibraries.require();
      // It must outlast the login that started it.
      Posix.setsid();
      if (Incumbent.endIfOlder()) {
        LoggerFactory.getLogger(SshServer.class)
            .info("{} takes over from an older build", Build.NAME);
      }
      SshHost server = SshHost.start(state, Relay.SOCKET, Larder.localPath(base));
      lifetime.atEnd(server::close);
      lifetime.started();
      server.awaitIdle(IDLE_MILLIS);
      return 0;
    } catch (InterruptedException | RuntimeException e) {
      return Failure.of(e).report();
    }
  }
}
