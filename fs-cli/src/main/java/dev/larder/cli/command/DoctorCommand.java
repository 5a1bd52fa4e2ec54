package dev.larder.cli.command;

import static java.util.Objects.requireNonNullElseGet;

import dev.larder.cli.input.Locations;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.ssh.Patience;
import dev.larder.cli.ssh.Source;
import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshfsOptions;
import dev.larder.cli.system.Glibc;
import dev.larder.cli.system.Lifetime;
import dev.larder.cli.system.Minimum;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.sys.InstallAdvice;
import dev.larder.proxy.Preflight;
import dev.larder.proxy.remote.Dialer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.UnknownHostException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "doctor",
    description = {
      "Check this machine, a server, the key and your mounts.",
      "Says how to fix each fault. The exit code is that of the first."
    })
final class DoctorCommand extends Subcommand {
  private static final int CONNECT_MILLIS = 5000;

  @Parameters(
      arity = "0..1",
      paramLabel = "SOURCE",
      description = "What to try, as 'larder mount' takes it.")
  @Nullable String addresses;

  @Option(
      names = "--key-file",
      paramLabel = "FILE",
      description = "The key to check (default: ~/.config/larder/key).")
  @Nullable Path keyFile;

  @Mixin SshFlags ssh = new SshFlags();

  private ExitCode firstFault = ExitCode.OK;

  @Override
  int run() {
    Source source = addresses == null ? Source.of(List.of()) : Source.parse(addresses);
    List<Endpoint> servers = source.servers();
    SshAddress address = source.ssh();
    ssh.requireSuitable(address, SshfsOptions.NONE, keyFile);
    // The launcher has refused a Java that is missing or too old.
    check("Java", () -> Runtime.version() + " in " + System.getProperty("java.home"));
    if (!checkSystem()) {
      return firstFault.number();
    }
    check("libfuse", () -> passes(Preflight::checkLibfuse, "version 2 is installed"));
    check("fusermount", DoctorCommand::findFusermount);
    check("/dev/fuse", () -> passes(Preflight::checkDevice, "usable"));

    boolean canMount = firstFault == ExitCode.OK;
    if (address != null) {
      check("Access", () -> logIn(address, source));
    } else {
      checkServers(servers, source.directory());
    }
    if (canMount) {
      for (MountChecks.Finding finding : MountChecks.run(servers)) {
        if (finding.code() == ExitCode.OK) {
          show("--", "Mount", finding.text());
        } else {
          showFault("Mount", new Failure(finding.code(), finding.text()));
        }
      }
    }
    return firstFault.number();
  }

  private void checkServers(List<Endpoint> servers, RemotePath directory) {
    Path file = requireNonNullElseGet(keyFile, Locations::keyFile);
    if (servers.isEmpty() && keyFile == null && Files.notExists(file)) {
      show(
          "--",
          "Key",
          "none in " + file + " yet; 'larder serve' makes one, or copy the server's there");
      return;
    }
    boolean haveKey = check("Key", () -> describeKey(file));
    List<Endpoint> accepting = new ArrayList<>();
    List<Endpoint> standbys = new ArrayList<>();
    for (Endpoint server : servers) {
      if (check("Server", () -> reach(server)) && haveKey) {
        check("Access", () -> probe(server, file, accepting, standbys));
        if (accepting.contains(server) && !directory.isRoot()) {
          check("Directory", () -> enter(server, ServerAccess.overTcp(directory, Key.load(file))));
        }
      }
    }
    if (!standbys.isEmpty()) {
      check("Failover", () -> describeActive(accepting));
    }
  }

  private static String describeActive(List<Endpoint> accepting) {
    if (accepting.isEmpty()) {
      throw new Failure(
          ExitCode.UNREACHABLE,
          "none of these servers is the active one; list them all, or wait for the takeover");
    }
    return accepting.get(0) + " is the active server";
  }

  /** Returns whether native calls work, which the later checks need. */
  private boolean checkSystem() {
    String linux = System.getProperty("os.version");
    String glibc = Glibc.version();
    String system = System.getProperty("os.arch") + ", Linux " + linux + ", glibc " + glibc;
    check("Architecture", () -> passes(Preflight::checkArchitecture, system));
    checkQuietly("Linux", () -> Minimum.LINUX.check(linux));
    boolean loaded = checkQuietly("Libraries", NativeLibraries::require);
    // Without the libraries, the C library cannot be asked.
    if (loaded) {
      checkQuietly("glibc", () -> Minimum.GLIBC.check(glibc));
    }
    return loaded;
  }

  private boolean check(String subject, Callable<String> test) {
    try {
      show("ok", subject, test.call());
      return true;
    } catch (Exception e) {
      showFault(subject, Failure.of(e));
      return false;
    }
  }

  /** Prints a line only for a fault. */
  private boolean checkQuietly(String subject, Runnable test) {
    try {
      test.run();
      return true;
    } catch (Failure failure) {
      showFault(subject, failure);
      return false;
    }
  }

  private void showFault(String subject, Failure failure) {
    show("FAIL", subject, failure.line());
    firstFault = firstFault == ExitCode.OK ? failure.code() : firstFault;
  }

  private static void show(String verdict, String subject, String detail) {
    Terminal.say(String.format("%-5s%-14s%s", verdict, subject, detail));
  }

  private static String passes(Runnable test, String finding) {
    test.run();
    return finding;
  }

  private static String findFusermount() {
    return Arrays.stream((NativeText.variable("PATH") + ":/bin").split(":"))
        .map(directory -> UserPaths.absolute(directory + "/fusermount"))
        .filter(Files::isExecutable)
        .findFirst()
        .orElseThrow(
            () -> new Failure(ExitCode.SYSTEM, "missing; " + InstallAdvice.on("fusermount")))
        .toString();
  }

  private static String describeKey(Path file) throws IOException {
    String found = (Key.load(file).isOwner() ? "an owner's key in " : "an added key in ") + file;
    return PosixFilePermissions.toString(Files.getPosixFilePermissions(file)).endsWith("------")
        ? found
        : found + "; others may read it, so run: chmod 600 " + Terminal.quoted(file);
  }

  /** Apart from the probe, so that a fault in the key does not hide one in the network. */
  private static String reach(Endpoint server) {
    try (Socket socket = new Socket()) {
      socket.connect(new InetSocketAddress(server.host(), server.port()), CONNECT_MILLIS);
      return server + " is reachable";
    } catch (UnknownHostException e) {
      throw new Failure(
          ExitCode.UNREACHABLE,
          "the name " + server.host() + " is unknown; check its spelling, or use an IP address");
    } catch (IOException e) {
      throw new Failure(
          ExitCode.UNREACHABLE,
          "cannot reach "
              + server
              + " ("
              + Failure.reason(e)
              + "); run 'larder serve DIR --listen 0.0.0.0:"
              + server.port()
              + "' there, and open that port in its firewall");
    }
  }

  /** Adds the server to the list that it belongs in. */
  private static String probe(
      Endpoint server, Path keyFile, List<Endpoint> accepting, List<Endpoint> standbys) {
    try {
      double millis = Preflight.probe(server, Key.load(keyFile)).toNanos() / 1e6;
      accepting.add(server);
      return String.format(Locale.ROOT, "%s accepts the key, round trip %.1f ms", server, millis);
    } catch (SetupException e) {
      if (!Dialer.isFromStandby(e)) {
        throw e;
      }
      standbys.add(server);
      return server + " is a standby";
    }
  }

  /** Does all that a mount does on the host, so it also puts Larder there. */
  private String logIn(SshAddress address, Source source) {
    try (Lifetime lifetime = new Lifetime()) {
      ServerAccess route =
          ServerAccess.overSsh(
              address, ssh.command(SshfsOptions.NONE, null), Patience.OF_USER, lifetime);
      return address + " " + enter(source.servers().get(0), route);
    }
  }

  private static String enter(Endpoint server, ServerAccess route) {
    route.greet(List.of(server));
    return "can be mounted";
  }
}
