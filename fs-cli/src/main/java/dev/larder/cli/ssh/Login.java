package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Connection;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.concurrent.atomic.AtomicLong;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Talks host.sh through to a running relay, and sends Java and Larder if it asks for them. */
final class Login {
  /** {@code directory} is the one to mount, from the host's root and without links. */
  record Result(Pipe pipe, RemotePath directory) {}

  private static final Logger LOG = LoggerFactory.getLogger(Login.class);

  /** A login that takes this long may be waiting for the user, as a banner can tell them. */
  private static final long SHOW_BANNERS_MILLIS = 2000;

  private static final Pattern REFUSED =
      Pattern.compile(
          "Permission denied|Host key verification failed|Too many authentication failures");

  private final SshAddress address;
  private final SshProcess ssh;
  private final boolean attended;
  private final long patienceMillis;
  private volatile long lastProgress = Clock.SYSTEM.millis();
  private volatile boolean reachedHost;
  private volatile boolean timedOut;

  /**
   * @param attended whether a user waits for it, who may be typing a password and can end it
   * @param patienceMillis how long it may make no progress otherwise
   */
  Login(SshAddress address, SshProcess ssh, boolean attended, long patienceMillis) {
    this.address = address;
    this.ssh = ssh;
    this.attended = attended;
    this.patienceMillis = patienceMillis;
  }

  boolean hasTimedOut() {
    return timedOut;
  }

  /** Throws {@link SetupException}, of the kind KEY if ssh was not let in. */
  Result run(Bundle larder) {
    try (Held watch = Threads.every(200, "ssh-login", this::watch)) {
      return converse(larder);
    } catch (IOException e) {
      SetupException failure = explain(e);
      ssh.close();
      throw failure;
    } catch (RuntimeException | Error e) {
      ssh.close();
      throw e;
    }
  }

  private void watch() {
    long silence = Clock.SYSTEM.millis() - lastProgress;
    if (attended && !reachedHost && silence > SHOW_BANNERS_MILLIS) {
      ssh.takeComplaints().forEach(line -> Terminal.ERR.println(Text.printable(line)));
    } else if (!attended && !timedOut && silence > patienceMillis) {
      timedOut = true;
      ssh.close();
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
    byte[] greeting = Pipe.GREETING.getBytes(US_ASCII);
    if (!Arrays.equals(ssh.in().readNBytes(greeting.length), greeting)) {
      throw unusable(
          "a server of another version of Larder runs there: unmount its mounts, and let it end");
    }
    RemotePath root = RemotePath.of(HexFormat.of().parseHex(directory));
    return new Result(Pipe.start(ssh.in(), ssh.out(), ssh::close, Connection::closeQuietly), root);
  }

  private SetupException lacksJava(String why) {
    return unusable(
        "it has no Java 17, and "
            + why
            + ": install it there, as with 'sudo apt-get install default-jre-headless'");
  }

  private SetupException unusable(String why) {
    return new SetupException(
        SetupException.Kind.SYSTEM,
        "cannot serve from " + address.login() + ": " + Text.printable(why));
  }

  private SetupException explain(IOException cause) {
    int exit = ssh.awaitExit();
    String words = ssh.lastWords().isEmpty() ? "exit code " + exit : ssh.lastWords();
    String said =
        " ("
            + Text.printable(timedOut ? "no answer in " + patienceMillis / 1000 + " s" : words)
            + "): ";
    String tryIt = "'ssh " + address.login() + "'";
    SetupException failure;
    if (!reachedHost
        && !timedOut
        && (exit == 126 || exit == 127)
        && words.startsWith("ssh-command:")) {
      failure =
          new SetupException(
              SetupException.Kind.SYSTEM,
              "cannot run ssh" + said + "install openssh-client, or check --ssh-command");
    } else if (!reachedHost && REFUSED.matcher(words).find()) {
      failure =
          new SetupException(
              SetupException.Kind.KEY,
              "cannot log in to "
                  + address.login()
                  + said
                  + (attended
                      ? "make " + tryIt + " work first"
                      : "to connect by itself the mount needs an ssh key, an agent or SSH_ASKPASS; else mount again"));
    } else {
      failure =
          new SetupException(
              SetupException.Kind.UNREACHABLE,
              "cannot reach "
                  + address.login()
                  + " over ssh"
                  + said
                  + "check that "
                  + tryIt
                  + " gives a shell");
    }
    failure.initCause(cause);
    return failure;
  }
}
