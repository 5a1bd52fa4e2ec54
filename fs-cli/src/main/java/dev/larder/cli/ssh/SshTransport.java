package dev.larder.cli.ssh;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.time.Clock;
import dev.larder.proxy.remote.Transport;
import java.io.IOException;
import java.net.Socket;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Reaches the user's server on a host through one ssh connection, which carries all lanes. A silent
 * connection is given up only for a new one: after a stall it may work again, without a password.
 */
public final class SshTransport implements Transport, Held {
  private static final long PING_MILLIS = 2000;

  /** How often a mount that has no connection looks for a new network or a shared connection. */
  private static final long LOOK_MILLIS = 1000;

  /** TCP can take this long to try again after an outage. */
  private static final long STALL_MILLIS = 130_000;

  private static final long NOTABLE_WAIT_MILLIS = 12_000;

  /** What ssh's defaults put into a host's log when no one can be asked for a password. */
  private static final int EMPTY_PASSWORDS = 3;

  private final SshAddress address;
  private final SshCommand command;
  private final Path sharedDirectory;
  private final Prompts prompts = Prompts.of(System.getenv());

  @GuardedBy("this")
  private Patience patience;

  @GuardedBy("this")
  private @Nullable SshSettings settings;

  @GuardedBy("this")
  private @Nullable LoginPace pace;

  @GuardedBy("this")
  private @Nullable Bundle larder;

  @GuardedBy("this")
  private @Nullable Pipe pipe;

  @GuardedBy("this")
  private String lastFailure;

  @GuardedBy("this")
  private String routes = Activity.routes();

  @GuardedBy("this")
  private Optional<String> master = Optional.empty();

  @GuardedBy("this")
  private Optional<String> failedMaster = Optional.empty();

  @GuardedBy("this")
  private long nextLook;

  private volatile @Nullable RemotePath directory;
  private volatile @Nullable SshProcess latest;
  private volatile boolean closed;

  /**
   * @param first that of the first login; the later ones are the mount's own
   * @param sharedDirectory one that is private to the user, and common to all their mounts
   */
  public SshTransport(
      SshAddress address, SshCommand command, Patience first, Path sharedDirectory) {
    this.address = address;
    this.command = command;
    this.sharedDirectory = sharedDirectory;
    patience = first.attended() ? first : ownPatience();
    lastFailure = "there is no connection to " + address.login();
  }

  private Patience ownPatience() {
    return prompts.canBeAnswered() ? Patience.OF_ASKPASS : Patience.OF_MOUNT;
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
    Login.Result result;
    try {
      result = logIn();
    } finally {
      patience = ownPatience();
    }
    if (old != null) {
      retire(old);
    }
    pipe = result.pipe();
    directory = directory != null ? directory : result.directory();
    lastFailure = "the connection to " + address.login() + " has ended";
    nextLook = 0;
  }

  // A stall must not end the commands that run over it, as it would not end them under ssh.
  private static void retire(Pipe old) {
    old.closeLanesToServer();
    Threads.start(
        "ssh-retire",
        () -> {
          while (old.hasLanesToRelay() && old.answersWithin(STALL_MILLIS)) {
            Threads.sleep(LOOK_MILLIS);
          }
          old.close();
        });
  }

  /** A lane on which the host runs one command. Call it after {@link #connect}. */
  public synchronized Socket openCommandLane() throws IOException {
    return requireNonNull(pipe).openToRelay();
  }

  @GuardedBy("this")
  private Login.Result logIn() throws IOException {
    if (settings == null || pace == null) {
      settings = new SshSettings(address, command);
      pace =
          new LoginPace(
              new LoginLog(sharedDirectory, settings.firstHop()), System::currentTimeMillis);
    }
    lookAround(settings, pace);
    // The host sees no new connection, so this need not wait for its turn.
    if (master.isPresent() && !master.equals(failedMaster)) {
      Login shared = start(patience.throughMaster(), List.of());
      try {
        return run(shared);
      } catch (SetupException e) {
        failedMaster = master;
        // Where a master turns it away, ssh connects by itself.
        if (shared.outcome() == Outcome.REFUSED || shared.outcome() == Outcome.UNUSABLE) {
          pace.begin();
          throw noteFailure(e, shared, pace);
        }
      }
    }
    return logInAnew(pace);
  }

  @GuardedBy("this")
  private void lookAround(SshSettings ssh, LoginPace turns) {
    if (Clock.SYSTEM.millis() >= nextLook) {
      master = ssh.master();
      String now = Activity.routes();
      if (!now.equals(routes)) {
        turns.networkChanged();
      }
      routes = now;
      nextLook = Clock.SYSTEM.millis() + LOOK_MILLIS;
    }
  }

  @GuardedBy("this")
  private Login.Result logInAnew(LoginPace turns) throws IOException {
    if (patience.attended()) {
      turns.begin();
    } else {
      requireTurn(turns.tryBegin());
    }
    // A master that was only slow may be the one way in.
    boolean shares = master.isPresent() && turns.last() == Outcome.REFUSED;
    Login login = start(patience, shares ? List.of() : List.of("-S", "none"));
    try {
      Login.Result result = run(login);
      turns.end(Outcome.ACCEPTED, 0);
      failedMaster = shares ? Optional.empty() : failedMaster;
      return result;
    } catch (SetupException e) {
      throw noteFailure(e, login, turns);
    }
  }

  @GuardedBy("this")
  private void requireTurn(long waitMillis) {
    if (waitMillis > 0) {
      throw new SetupException(
          SetupException.Kind.UNREACHABLE,
          waitMillis < NOTABLE_WAIT_MILLIS
              ? lastFailure
              : lastFailure
                  + "; so that the host does not block this machine, the next login is in "
                  + waitMillis / 1000
                  + " s");
    }
  }

  private Login start(Patience limits, List<String> sharing) throws IOException {
    List<String> arguments = new ArrayList<>(sharing);
    if (!limits.attended()) {
      arguments.addAll(prompts.arguments());
      // The pace depends on the cause of a failure, which a quiet ssh keeps to itself.
      arguments.add("-oLogLevel=ERROR");
    }
    ProcessBuilder builder = command.builder(address, arguments);
    if (!limits.attended() && command.isOpenSsh()) {
      prompts.guard(builder.environment());
    }
    if (closed) {
      throw new IOException("the mount is ending");
    }
    SshProcess ssh = new SshProcess(builder.start());
    latest = ssh;
    if (closed) {
      ssh.close();
    }
    return new Login(address, ssh, limits);
  }

  @GuardedBy("this")
  private Login.Result run(Login login) {
    try {
      // While ssh connects.
      larder = larder != null ? larder : Bundle.ofLarder();
    } catch (IOException e) {
      requireNonNull(latest).close();
      throw new SetupException(SetupException.Kind.SYSTEM, "cannot read Larder's own files: " + e);
    }
    return login.run(larder);
  }

  @GuardedBy("this")
  private SetupException noteFailure(SetupException failure, Login login, LoginPace turns) {
    // A host may ask for a password in two ways.
    int failures = !command.isOpenSsh() ? EMPTY_PASSWORDS : prompts.canBeAnswered() ? 2 : 1;
    turns.end(login.outcome(), failure.kind() == SetupException.Kind.KEY ? failures : 1);
    lastFailure = String.valueOf(failure.getMessage());
    // A login that needs the user is no reason to refuse them what is cached.
    return patience.attended()
        ? failure
        : new SetupException(SetupException.Kind.UNREACHABLE, lastFailure);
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
