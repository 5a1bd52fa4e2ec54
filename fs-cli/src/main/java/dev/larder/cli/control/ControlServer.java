package dev.larder.cli.control;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.Mount;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A mount's end of the control socket. Only the mount's user and root can reach it. */
public final class ControlServer {
  private static final Logger LOG = LoggerFactory.getLogger(ControlServer.class);

  private final ServerSocketChannel listener;
  private final Path socket;
  private final Object socketInode;
  private final Mount mount;
  private final Optional<HostAccess> host;
  private final Supplier<StatusReport> status;
  private final ControlState state = new ControlState();

  @GuardedBy("this")
  private final List<ControlLink> awaitingEnd = new ArrayList<>();

  private ControlServer(
      Path socket, Mount mount, Optional<HostAccess> host, Supplier<StatusReport> status)
      throws IOException {
    this.socket = socket;
    this.mount = mount;
    this.host = host;
    this.status = status;
    // The kernel gives a device number to one mount at a time, so a socket found here is stale.
    Files.deleteIfExists(socket);
    listener = ServerSocketChannel.open(StandardProtocolFamily.UNIX);
    listener.bind(UnixDomainSocketAddress.of(socket));
    socketInode = Files.getAttribute(socket, "unix:ino");
  }

  /** Makes the socket's directory. Called before mounting, so that a failure leaves no mount. */
  public static Path prepareDirectory() {
    int uid = Posix.getuid();
    return ControlSockets.prepare(ControlSockets.directories(uid), uid);
  }

  /** The released form, for a mount that has no ssh host. */
  public static ControlServer start(
      Path directory, Path mountPoint, Mount mount, Supplier<StatusReport> status)
      throws IOException {
    return start(directory, mountPoint, mount, Optional.empty(), status);
  }

  public static ControlServer start(
      Path directory,
      Path mountPoint,
      Mount mount,
      Optional<HostAccess> host,
      Supplier<StatusReport> status)
      throws IOException {
    MountTable.Entry entry =
        Mounts.holding(mountPoint, MountTable.read())
            .filter(found -> found.mountPoint().equals(mountPoint))
            .orElseThrow(() -> new Failure(ExitCode.FAILED, mountPoint + " was unmounted at once"));
    ControlServer server =
        new ControlServer(ControlSockets.socket(directory, entry.device()), mount, host, status);
    Threads.start("control", server::acceptAll);
    return server;
  }

  /** Called before the mount closes, which may take long: tells commands that waiting will end. */
  public void beginClosing() {
    state.beginClosing();
  }

  /** Called once the mount has closed: tells those who wait for that, and removes the socket. */
  public synchronized void finish() {
    try {
      // A new mount may have this device number, and this name, already.
      if (socketInode.equals(Files.getAttribute(socket, "unix:ino"))) {
        Files.delete(socket);
      }
      listener.close();
    } catch (IOException e) {
      LOG.debug("Cannot remove {}: {}", socket, e.toString());
    }
    for (ControlLink link : awaitingEnd) {
      try {
        link.send(ControlLink.RESULT, status.get());
      } catch (IOException e) {
        LOG.debug("A command stopped waiting: {}", e.toString());
      }
    }
  }

  private void acceptAll() {
    while (listener.isOpen()) {
      try {
        ControlLink link = new ControlLink(listener.accept());
        Threads.start("control", () -> serve(link));
      } catch (IOException e) {
        LOG.debug("Cannot accept on {}: {}", socket, e.toString());
        // Out of descriptors, accept fails at once, again and again.
        Threads.sleep(100);
      }
    }
  }

  private void serve(ControlLink link) {
    try {
      ControlLink.Request request = link.receive().as(ControlLink.Request.class);
      LOG.debug("Control request {}", request.operation());
      if (request.operation().equals(Operation.AWAIT_END.name())) {
        try (Held unused = mount.pauseEvents()) {
          keepUntilEnd(link);
          link.awaitClose();
        }
        return;
      }
      new ControlCall(mount, host, status, state, link).answer(request);
    } catch (IOException | RuntimeException e) {
      LOG.debug("A control connection broke: {}", e.toString());
    }
    try {
      link.close();
    } catch (IOException e) {
      LOG.debug("Cannot close a control connection: {}", e.toString());
    }
  }

  /** The link closes with the process, which tells the command that the cache is free. */
  private synchronized void keepUntilEnd(ControlLink link) throws IOException {
    link.send(ControlLink.RESULT, status.get());
    awaitingEnd.add(link);
  }
}
