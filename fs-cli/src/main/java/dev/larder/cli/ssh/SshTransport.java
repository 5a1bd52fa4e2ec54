package dev.larder.cli.ssh;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.time.Clock;
import dev.larder.proxy.remote.Transport;
import java.io.IOException;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Reaches the user's server on a host through one ssh connection, which carries all lanes. A silent
 * connection is given up only for a new one: after a stall it may work again, without a password.
 */
public final class SshTransport implements Transport, Held {
  private static final long PING_MILLIS = 2000;
  private static final long LOGIN_MILLIS = 30_000;
  private static final long ASKPASS_MILLIS = 120_000;

  private static final long FIRST_PAUSE_MILLIS = 250;
  private static final long LONGEST_PAUSE_MILLIS = 4000;

  /** Hosts ban those who fail to log in again and again. */
  private static final long FIRST_REFUSED_MILLIS = 5000;

  private static final long LONGEST_REFUSED_MILLIS = 300_000;

  private final SshAddress address;
  private final SshCommand command;

  // Guarded by this.
  private boolean attended;
  private boolean avoidsSharing;
  private @Nullable Bundle larder;
  private @Nullable Pipe pipe;
  private @Nullable SetupException lastFailure;
  private long pauseMillis;
  private long nextLogin;

  private volatile @Nullable RemotePath directory;
  private volatile @Nullable SshProcess latest;
  private volatile boolean closed;

  /** {@code attended} says whether the first login may ask the user, and show its progress. */
  public SshTransport(SshAddress address, SshCommand command, boolean attended) {
    this.address = address;
    this.command = command;
    this.attended = attended;
  }

  /** The directory to mount, as the first login resolved it. Call it after {@link #connect}. */
  public RemotePath directory() {
    return requireNonNull(directory);
  }

  @Override
  public synchronized Socket connect(Endpoint server) throws IOException {
    if (pipe == null) {
      prepare();
    }
    return requireNonNull(pipe).open();
  }

  /** Logs in, unless the last connection still answers. Throws {@link SetupException}. */
  @Override
  public synchronized void prepare() throws IOException {
    Pipe old = pipe;
    if (old != null && old.answersWithin(PING_MILLIS)) {
      return;
    }
    if (closed) {
      throw new IOException("the mount is ending");
    }
    if (lastFailure != null && Clock.SYSTEM.millis() < nextLogin) {
      throw lastFailure;
    }
    Login.Result result;
    try {
      result = logIn();
    } catch (SetupException e) {
      throw noteFailure(e);
    } finally {
      attended = false;
    }
    if (old != null) {
      old.close();
    }
    pipe = result.pipe();
    directory = directory != null ? directory : result.directory();
    lastFailure = null;
    pauseMillis = 0;
  }

  private Login.Result logIn() throws IOException {
    boolean hasAskpass = System.getenv("SSH_ASKPASS") != null;
    List<String> options = new ArrayList<>();
    if (!attended && !hasAskpass) {
      options.add("BatchMode=yes");
    }
    if (avoidsSharing) {
      options.add("ControlPath=none");
    }
    SshProcess ssh = new SshProcess(command.start(address, options));
    latest = ssh;
    Login login = new Login(address, ssh, attended, hasAskpass ? ASKPASS_MILLIS : LOGIN_MILLIS);
    try {
      // While ssh connects.
      larder = larder != null ? larder : Bundle.ofLarder();
      return login.run(larder);
    } catch (IOException e) {
      ssh.close();
      throw new SetupException(SetupException.Kind.SYSTEM, "cannot read Larder's own files: " + e);
    } finally {
      // A connection that the user's ssh shares can be dead for many minutes before it notices.
      avoidsSharing = login.hasTimedOut();
    }
  }

  private SetupException noteFailure(SetupException failure) {
    pauseMillis =
        failure.kind() == SetupException.Kind.UNREACHABLE
            ? Math.min(LONGEST_PAUSE_MILLIS, Math.max(FIRST_PAUSE_MILLIS, 2 * pauseMillis))
            : Math.min(LONGEST_REFUSED_MILLIS, Math.max(FIRST_REFUSED_MILLIS, 2 * pauseMillis));
    nextLogin = Clock.SYSTEM.millis() + pauseMillis;
    // A login that needs the user is no reason to refuse them what is cached.
    lastFailure =
        attended
            ? failure
            : new SetupException(
                SetupException.Kind.UNREACHABLE, String.valueOf(failure.getMessage()));
    return lastFailure;
  }

  /** Also ends a login that is under way. */
  @Override
  public void close() {
    closed = true;
    SshProcess ssh = latest;
    if (ssh != null) {
      ssh.close();
    }
  }
}
