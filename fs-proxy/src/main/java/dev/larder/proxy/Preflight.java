package dev.larder.proxy;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.fuse.FuseMount;
import dev.larder.proxy.remote.Dialer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** What must hold before a mount can work. Each check throws {@link SetupException}. */
public final class Preflight {
  private static final Path DEVICE = Path.of("/dev/fuse");

  private Preflight() {}

  public static void checkArchitecture() {
    String system = System.getProperty("os.name") + " on " + System.getProperty("os.arch");
    if (!system.equals("Linux on amd64") && !system.equals("Linux on aarch64")) {
      throw new SetupException(
          SetupException.Kind.SYSTEM,
          "cannot mount under "
              + system
              + ": libfuse's struct offsets are known only for Linux on the x86-64 and ARM64 architectures");
    }
  }

  public static void checkLibfuse() {
    FuseMount.requireLibfuse();
  }

  public static void checkDevice() {
    try (Fd device = Fd.open(DEVICE, Posix.O_RDWR)) {
      // Until it is mounted, the real device refuses to be read.
      if (Posix.C.read(device.number(), new byte[1], 1) >= 0) {
        throw new FsException(Errno.ENODEV, DEVICE + " is not the FUSE device");
      }
    } catch (FsException e) {
      String fix =
          e.is(Errno.EACCES)
              ? "let this user read and write it, as with 'chmod 666 /dev/fuse'"
              : "run 'modprobe fuse', or give the container --device /dev/fuse";
      throw new SetupException(
          SetupException.Kind.SYSTEM, "cannot use " + e.getMessage() + ": " + fix);
    }
  }

  /** Connects with the key, and returns the round-trip time. */
  public static Duration probe(Endpoint server, Key key) {
    long session = new SecureRandom().nextLong();
    try (Connection connection =
        new Dialer(key).dial(server, session, 1, Request.Lane.CONTROL, 0).connection()) {
      connection.setTimeout(5000);
      long best = Long.MAX_VALUE;
      for (int id = 2; id < 5; id++) {
        long start = System.nanoTime();
        connection.send(id, new Request.Heartbeat());
        connection.receive(Limits.FRAME_BYTES);
        best = Math.min(best, System.nanoTime() - start);
      }
      connection.send(5, new Request.Goodbye(false));
      connection.receive(Limits.FRAME_BYTES);
      return Duration.ofNanos(best);
    } catch (IOException e) {
      throw new SetupException(
          SetupException.Kind.UNREACHABLE, server + " stopped answering: check the network");
    }
  }

  /** Checks the mount point, after clearing a mount of Larder's there whose process has died. */
  public static void prepareMountPoint(Path mountPoint) {
    String where = "the mount point " + Text.printable(mountPoint);
    while (MountTable.read().stream()
        .anyMatch(m -> m.mountPoint().equals(mountPoint) && m.type().equals(MountTable.TYPE))) {
      if (!isDead(mountPoint)) {
        throw refusal(where + " is mounted already: run 'larder unmount' first");
      } else if (!FuseMount.detach(mountPoint)) {
        throw refusal(where + " has a dead mount: run 'fusermount -uz' on it");
      }
    }
    try (Fd directory = Fd.open(mountPoint, Posix.O_PATH | Posix.O_DIRECTORY)) {
      directory.stat();
    } catch (FsException e) {
      throw refusal(
          e.is(Errno.ENOENT)
              ? where + " does not exist: create it with mkdir"
              : e.is(Errno.ENOTDIR)
                  ? where + " is not a directory: name an empty directory"
                  : "cannot use the mount point " + e.getMessage() + ": name another");
    }
    if (!Files.isWritable(mountPoint) && Posix.getuid() != 0) {
      throw refusal(where + " is not writable by this user: name one of your own");
    }
  }

  // The kernel never caches statfs, so this reaches the process if there is one.
  private static boolean isDead(Path mountPoint) {
    CompletableFuture<Boolean> dead = new CompletableFuture<>();
    Threads.start(
        "probe",
        () -> {
          try (Fd root = Fd.open(mountPoint, Posix.O_PATH)) {
            Inodes.statfs(root);
            dead.complete(false);
          } catch (FsException e) {
            dead.complete(e.is(Errno.ENOTCONN, Errno.ECONNABORTED));
          }
        });
    return dead.completeOnTimeout(false, 2, TimeUnit.SECONDS).join();
  }

  private static SetupException refusal(String message) {
    return new SetupException(SetupException.Kind.INPUT, message);
  }
}
