package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.run.HostCommands;
import dev.larder.protocol.Build;
import dev.larder.protocol.pipe.Pipe;
import dev.larder.protocol.pipe.PipeRelay;
import java.io.File;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.HexFormat;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * {@code larder ssh-relay}, which runs on the host for as long as one ssh connection. It starts the
 * user's server if none runs or an older one does, and connects ssh to its socket. It lives long
 * and does little, so it loads no library until {@code larder run} needs one.
 */
public final class Relay {
  /** In the server's state directory, where both run. Relative, since a socket's path is short. */
  public static final Path SOCKET = Path.of("socket");

  private static final int STARTS = 3;

  private Relay() {}

  /**
   * Returns only if it fails, with the exit code.
   *
   * @param base Larder's directory in the user's home
   * @param typed the directory to mount
   */
  public static int run(String base, String typed) {
    try {
      relay(base, typed);
      return 0;
    } catch (IOException e) {
      System.out.println("\n" + SshProcess.MARK + "failed " + e.getMessage());
      return 1;
    }
  }

  private static void relay(String base, String typed) throws IOException {
    SocketChannel server = connectOrStart(base);
    Path mounted = resolve(typed);
    HostCommands commands = new HostCommands(mounted);
    String directory = HexFormat.of().formatHex(NativeText.bytes(NativeText.text(mounted)));
    FileOutputStream toMount = new FileOutputStream(FileDescriptor.out);
    toMount.write(
        ("\n" + SshProcess.MARK + "ready " + directory + "\n" + Pipe.GREETING).getBytes(US_ASCII));
    FileChannel fromMount = new FileInputStream(FileDescriptor.in).getChannel();
    String why =
        PipeRelay.run(
            fromMount, toMount.getChannel(), server, () -> connectOrStart(base), commands::accept);
    commands.hangUp();
    System.err.println("larder: " + why);
    Runtime.getRuntime().halt(0);
  }

  // The server never follows a link, and it is the one to say whether the directory exists.
  private static Path resolve(String typed) {
    String home = NativeText.text(UserPaths.home());
    Path path =
        NativeText.path(
            typed.startsWith("/") ? typed : home + "/" + typed.replaceFirst("^~(/|$)", ""));
    // Entering it has an automounter mount it.
    return UserPaths.resolved(Files.isDirectory(path.resolve(".")) ? path.resolve(".") : path);
  }

  private static SocketChannel connectOrStart(String base) throws IOException {
    SocketChannel server = Incumbent.older().isEmpty() ? connect() : null;
    if (server != null) {
      return server;
    }
    String said = "";
    try (FileChannel turns =
            FileChannel.open(
                Path.of("starting"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
        FileLock turn = turns.lock()) {
      // The new server ends the old one, which therefore goes on if the new one cannot run.
      Optional<ProcessHandle> older = Incumbent.older();
      server = older.isEmpty() ? connect() : null;
      // A server that is just ending still has the state directory.
      for (int start = 0; start < STARTS && server == null; start++) {
        Process process = startServer(base);
        while (!process.waitFor(20, TimeUnit.MILLISECONDS)) {
          if (older.filter(Incumbent::isServer).isEmpty() && (server = connect()) != null) {
            return server;
          }
        }
        said = new String(process.getInputStream().readAllBytes(), ISO_8859_1).strip();
        server = connect();
      }
    } catch (InterruptedException e) {
      throw new IOException("interrupted", e);
    }
    if (server == null) {
      throw new IOException(
          "the server does not start: " + said.replace("larder: ", "").replace('\n', ' '));
    }
    return server;
  }

  private static Process startServer(String base) throws IOException {
    String launcher = NativeText.forProcess(System.getProperty("larder.launcher"));
    ProcessBuilder builder =
        new ProcessBuilder("sh", launcher, "ssh-server", NativeText.forProcess(base));
    builder.environment().put(Incumbent.BUILD_VARIABLE, Build.NAME);
    return builder.redirectInput(new File("/dev/null")).redirectErrorStream(true).start();
  }

  /** Returns once the server has greeted; null if none does. */
  private static @Nullable SocketChannel connect() throws IOException {
    SocketChannel server = SocketChannel.open(StandardProtocolFamily.UNIX);
    byte[] greeting;
    try {
      server.connect(UnixDomainSocketAddress.of(SOCKET));
      greeting = Channels.newInputStream(server).readNBytes(Pipe.GREETING.length());
    } catch (IOException noServer) {
      greeting = new byte[0];
    }
    if (new String(greeting, US_ASCII).equals(Pipe.GREETING)) {
      return server;
    }
    server.close();
    if (greeting.length > 0) {
      throw new IOException(
          "a server of a later Larder runs there: upgrade Larder on this machine");
    }
    return null;
  }
}
