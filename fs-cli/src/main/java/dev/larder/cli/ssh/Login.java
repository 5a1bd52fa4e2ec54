package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.sys.InstallAdvice;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import java.io.IOException;
import java.io.InputStream;
import java.util.HexFormat;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicLong;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Talks host.sh through to a running relay, and sends Java and Larder if it asks for them. */
final class Login {
  /** {@code directory} is the one to mount, from the host's root and without links. */
  record Result(Pipe pipe, RemotePath directory) {}

  private static final Logger LOG = LoggerFactory.getLogger(Login.class);

  private static final long WATCH_MILLIS = 200;

  /** A login that takes this long may be waiting for the user, as a banner can tell them. */
  private static final long SHOW_BANNERS_MILLIS = 2000;

  private static final long SAY_WAITING_MILLIS = 5000;

  /** The exit code for ssh's own failures. */
  private static final int SSH_FAILED = 255;

  private static final Pattern REFUSED =
      Pattern.compile(
          "Permission denied \\(|Permission denied, |Host key verification failed|Too many authentication failures");

  private static final Pattern NO_ROUTE =
      Pattern.compile(
          "ssh: (Could not resolve hostname .*|connect to host .*: (Network is unreachable|No route to host))");

  private final SshAddress address;
  private final SshProcess ssh;
  private final Patience patience;
  private final String routes = Activity.routes();
  private volatile long lastProgress = Clock.SYSTEM.millis();
  private volatile boolean reachedHost;
  private volatile String distribution = "";
  private boolean greeted;
  private boolean saidWaiting;
  private Outcome outcome = Outcome.UNUSABLE;

  Login(SshAddress address, SshProcess ssh, Patience patience) {
    this.address = address;
    this.ssh = ssh;
    this.patience = patience;
  }

  /** How it has failed. */
  Outcome outcome() {
    return outcome;
  }

  /** Throws {@link SetupException}, of the kind KEY if ssh was not let in. */
  Result run(Bundle larder) {
    // A master holds the pipes of an ssh that shares its connection, so ending that ssh ends no
    // read.
    FutureTask<Result> talk = new FutureTask<>(() -> converse(larder));
    Threads.start("ssh-login", talk);
    try {
      return await(talk);
    } catch (RuntimeException | Error e) {
      ssh.abandon();
      throw e;
    }
  }

  private Result await(FutureTask<Result> talk) {
    while (true) {
      try {
        return talk.get(WATCH_MILLIS, TimeUnit.MILLISECONDS);
      } catch (TimeoutException e) {
        watch();
      } catch (ExecutionException e) {
        throw e.getCause() instanceof SetupException known ? known : explain(e);
      } catch (InterruptedException e) {
        throw Threads.interrupted();
      }
    }
  }

  private void watch() {
    if (!reachedHost) {
      watchSsh();
    }
    long limit =
        reachedHost
            ? patience.laterMillis()
            : greeted ? patience.shellMillis() : patience.greetingMillis();
    if (Clock.SYSTEM.millis() - lastProgress > limit) {
      throw unreachable("no answer in " + limit / 1000 + " s");
    }
  }

  private void watchSsh() {
    boolean asking = patience.attended() && Activity.isAsking(ssh.handle());
    if (asking || (!greeted && Activity.wasGreeted(ssh.handle()))) {
      greeted = true;
      lastProgress = Clock.SYSTEM.millis();
    }
    long silence = Clock.SYSTEM.millis() - lastProgress;
    if (!patience.attended()) {
      if (!greeted && !Activity.routes().equals(routes)) {
        throw unreachable("this machine's network has changed");
      }
    } else if (asking || silence > SHOW_BANNERS_MILLIS) {
      ssh.takeComplaints().forEach(line -> Terminal.ERR.println(Text.printable(line)));
      if (!greeted && !saidWaiting && silence > SAY_WAITING_MILLIS) {
        saidWaiting = true;
        Terminal.ERR.println("Waiting for " + address.login() + " to answer");
      }
    }
  }

  private Result converse(Bundle larder) throws IOException {
    ssh.out().write(NativeText.bytes(script(larder)));
    ssh.out().flush();
    while (true) {
      String[] message = (ssh.nextMessage() + " ").split(" ", 2);
      String detail = message[1].strip();
      reachedHost = true;
      lastProgress = Clock.SYSTEM.millis();
      switch (message[0]) {
        case "started" -> distribution = detail.replaceAll("[^\\w. -]", "");
        case "java" -> sendJava(detail);
        case "programs" -> send("Larder", larder);
        case "ready" -> {
          return connect(detail);
        }
        case "unusable-java" ->
            throw lacksJava("the one that this machine sent does not run there");
        default -> throw unusable(detail);
      }
    }
  }

  // One command that ends with exit, so that the shell never takes later bytes for commands.
  private String script(Bundle larder) throws IOException {
    try (InputStream functions = requireNonNull(Login.class.getResourceAsStream("host.sh"))) {
      return "{\n"
          + new String(functions.readAllBytes(), UTF_8)
          + String.join(
              " ", "main", larder.name(), quoted(larder.checksums()), quoted(address.path()))
          + "\nexit\n}\n";
    }
  }

  private static String quoted(String text) {
    return "'" + text.replace("'", "'\\''") + "'";
  }

  private void sendJava(String host) throws IOException {
    try (JavaRuntime runtime = new JavaRuntime()) {
      send("Java", runtime.makeFor(host));
    } catch (JavaRuntime.Impossible e) {
      throw lacksJava(String.valueOf(e.getMessage()));
    }
  }

  private void send(String what, Bundle bundle) throws IOException {
    String job =
        "Copying " + what + " to " + address.login() + " (" + (bundle.bytes() >> 20) + " MiB)";
    boolean attended = patience.attended();
    if (attended) {
      Terminal.ERR.print(job + ":");
    } else {
      LOG.info(job);
    }
    AtomicLong tenths = new AtomicLong();
    try {
      bundle.writeTo(
          ssh.out(),
          done -> {
            lastProgress = Clock.SYSTEM.millis();
            long now = 10 * done / bundle.bytes();
            if (tenths.getAndSet(now) < now && attended) {
              Terminal.ERR.print(" " + 10 * now + "%");
              Terminal.ERR.flush();
            }
          });
    } catch (IOException e) {
      // A host that has stopped reading has said why. Any other stops at the end of its input.
      Connection.closeQuietly(ssh.out());
      LOG.debug("{}: {}", job, e.toString());
    } finally {
      if (attended) {
        Terminal.ERR.println();
      }
    }
  }

  private Result connect(String directory) throws IOException {
    // The relay has checked the server's greeting.
    ssh.in().readNBytes(Pipe.GREETING.length());
    RemotePath root = RemotePath.of(HexFormat.of().parseHex(directory));
    return new Result(Pipe.start(ssh.in(), ssh.out(), ssh::close, Connection::closeQuietly), root);
  }

  private SetupException lacksJava(String why) {
    return unusable(
        "it has no Java 17, and "
            + why
            + "; on that host, "
            + InstallAdvice.on("java", distribution.split(" ", -1)));
  }

  private SetupException unusable(String why) {
    return new SetupException(
        SetupException.Kind.SYSTEM,
        "cannot serve from " + address.login() + ": " + Text.printable(why));
  }

  private SetupException unreachable(String why) {
    outcome = Outcome.UNANSWERED;
    return new SetupException(
        SetupException.Kind.UNREACHABLE,
        "cannot reach "
            + address.login()
            + " over ssh ("
            + Text.printable(why)
            + "): check that 'ssh "
            + address.login()
            + "' gives a shell");
  }

  private SetupException explain(Exception cause) {
    int exit = ssh.awaitExit();
    String words = ssh.lastWords().isEmpty() ? "exit code " + exit : ssh.lastWords();
    String said = " (" + Text.printable(words) + "): ";
    SetupException failure;
    if (reachedHost) {
      failure = unreachable(words);
    } else if ((exit == 126 || exit == 127) && words.startsWith("ssh-command:")) {
      failure =
          new SetupException(
              SetupException.Kind.SYSTEM,
              "cannot run ssh" + said + "check --ssh-command, or " + InstallAdvice.on("ssh"));
    } else if (REFUSED.matcher(words).find()) {
      outcome = Outcome.REFUSED;
      failure =
          new SetupException(
              SetupException.Kind.KEY,
              "cannot log in to "
                  + address.login()
                  + said
                  + (patience.attended()
                      ? "make 'ssh " + address.login() + "' work first"
                      : "to connect by itself the mount needs an ssh key, an agent or SSH_ASKPASS; else mount again"));
    } else {
      failure = unreachable(words);
      if (NO_ROUTE.matcher(words).matches()) {
        outcome = Outcome.NO_ROUTE;
      } else if (exit == SSH_FAILED && ssh.lastWords().isEmpty()) {
        // An ssh that was told to be quiet may have been refused.
        outcome = Outcome.REFUSED;
      }
    }
    failure.initCause(cause);
    return failure;
  }
}
