package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import java.io.File;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.SocketChannel;
import java.nio.channels.WritableByteChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.HexFormat;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * {@code larder ssh-relay}, which runs on the host for as long as one ssh connection. It starts the
 * user's server if none runs, and copies bytes between ssh and the server's socket. It lives long
 * and does little, so it loads no library.
 */
public final class Relay {
  /** In the server's state directory, where both run. Relative, since a socket's path is short. */
  public static final Path SOCKET = Path.of("socket");

  private static final int STARTS = 3;
  private static final int BUFFER_BYTES = 256 << 10;

  private final ByteBuffer fromServer = ByteBuffer.allocateDirect(BUFFER_BYTES);
  private final FileChannel toMount = new FileOutputStream(FileDescriptor.out).getChannel();

  private Relay() {}

  /**
   * Returns only if it fails, with the exit code.
   *
   * @param base Larder's directory in the user's home
   * @param typed the directory to mount
   */
  public static int run(String base, String typed) {
    Relay relay = new Relay();
    try {
      relay.relay(base, typed);
      return 0;
    } catch (IOException | InterruptedException e) {
      System.out.println("\n" + SshProcess.MARK + "failed " + e.getMessage());
      return 1;
    }
  }

  private void relay(String base, String typed) throws IOException, InterruptedException {
    SocketChannel server = connectOrStart(base);
    String directory = HexFormat.of().formatHex(NativeText.bytes(NativeText.text(resolve(typed))));
    write(US_ASCII.encode("\n" + SshProcess.MARK + "ready " + directory + "\n"), toMount);
    FileChannel fromMount = new FileInputStream(FileDescriptor.in).getChannel();
    new Thread(() -> copyThenEnd(fromMount, ByteBuffer.allocateDirect(BUFFER_BYTES), server))
        .start();
    copyThenEnd(server, fromServer, toMount);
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

  private SocketChannel connectOrStart(String base) throws IOException, InterruptedException {
    SocketChannel server = connect();
    if (server != null) {
      return server;
    }
    String said = "";
    try (FileChannel turns =
            FileChannel.open(
                Path.of("starting"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
        FileLock turn = turns.lock()) {
      // A server that is just ending still has the state directory.
      for (int start = 0; start < STARTS && (server = connect()) == null; start++) {
        Process process = startServer(base);
        while (!process.waitFor(20, TimeUnit.MILLISECONDS)) {
          if ((server = connect()) != null) {
            return server;
          }
        }
        said = new String(process.getInputStream().readAllBytes(), ISO_8859_1).strip();
      }
    }
    if (server == null) {
      throw new IOException(
          "the server does not start: " + said.replace("larder: ", "").replace('\n', ' '));
    }
    return server;
  }

  private static Process startServer(String base) throws IOException {
    String launcher = NativeText.forProcess(System.getProperty("larder.launcher"));
    return new ProcessBuilder("sh", launcher, "ssh-server", NativeText.forProcess(base))
        .redirectInput(new File("/dev/null"))
        .redirectErrorStream(true)
        .start();
  }

  /** Returns once the server has begun to greet; null if none does. */
  private @Nullable SocketChannel connect() {
    try {
      SocketChannel server = SocketChannel.open(UnixDomainSocketAddress.of(SOCKET));
      if (server.read(fromServer) > 0) {
        return server;
      }
      server.close();
      return null;
    } catch (IOException noServer) {
      return null;
    }
  }

  private static void copyThenEnd(
      ReadableByteChannel from, ByteBuffer buffer, WritableByteChannel to) {
    try {
      do {
        write(buffer.flip(), to);
      } while (from.read(buffer.clear()) >= 0);
    } catch (IOException e) {
      System.err.println("larder: " + e.getMessage());
    }
    // The other direction may be stuck in a write.
    Runtime.getRuntime().halt(0);
  }

  private static void write(ByteBuffer bytes, WritableByteChannel to) throws IOException {
    while (bytes.hasRemaining()) {
      to.write(bytes);
    }
  }
}
