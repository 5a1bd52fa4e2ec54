package dev.larder.cli.control;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.MountTable;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ByteChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Consumer;

/** A command's end of one mount's control socket. Every call makes a connection of its own. */
public final class ControlClient {
  private static final byte[] NOTHING = {};

  /** A status needs no server, so only a process that is stopped takes this long. */
  private static final Duration STATUS_LIMIT = Duration.ofSeconds(10);

  private static final Duration END_LIMIT = Duration.ofSeconds(10);

  private final MountTable.Entry mount;

  public ControlClient(MountTable.Entry mount) {
    this.mount = mount;
    int uid = Mounts.uid();
    if (uid != 0 && uid != mount.ownerUid()) {
      throw new Failure(
          ExitCode.FAILED,
          mount.mountPoint()
              + " is the mount of user "
              + mount.ownerUid()
              + "; run this as that user or as root");
    }
  }

  /** Whether the mount's process is there. */
  public boolean isAlive() throws IOException {
    Optional<ControlLink> link = tryConnect();
    if (link.isPresent()) {
      link.get().close();
    }
    return link.isPresent();
  }

  public StatusReport status() throws IOException {
    try (ControlLink link = request(Operation.STATUS, NOTHING)) {
      CompletableFuture.delayedExecutor(
              STATUS_LIMIT.toMillis(), TimeUnit.MILLISECONDS, Runnable::run)
          .execute(() -> abandon(link));
      return result(link).as(StatusReport.class);
    }
  }

  public <T> T call(Operation operation, Class<T> resultType) throws IOException {
    return call(operation, NOTHING, resultType);
  }

  public <T> T call(Operation operation, byte[] argument, Class<T> resultType) throws IOException {
    return read(operation, argument, OutputStream.nullOutputStream(), resultType);
  }

  /** Prefetches, pins or syncs. */
  public Tally fetch(Operation operation, byte[] path, Consumer<Tally> progress)
      throws IOException {
    try (ControlLink link = request(operation, path)) {
      return result(link, progress, OutputStream.nullOutputStream()).as(Tally.class);
    }
  }

  /** A connection on which the ssh host runs one command. */
  public ByteChannel openCommandLane() throws IOException {
    ControlLink link = request(Operation.COMMAND_LANE, NOTHING);
    try {
      result(link);
      return link.channel();
    } catch (IOException | RuntimeException e) {
      link.close();
      throw e;
    }
  }

  /** Has the mount put a request for history to its server. */
  public <R extends Reply> R ask(Request<R> request) throws IOException {
    ByteArrayOutputStream reply = new ByteArrayOutputStream();
    read(Operation.HISTORY, HistoryMessages.wrap(request), reply, String.class);
    return ControlLink.unseal(Catalog.replyTypeOf(request), reply.toByteArray());
  }

  public void readKept(byte[] id, OutputStream content) throws IOException {
    read(Operation.READ_KEPT, id, content, String.class);
  }

  /** For an operation that sends content before its result. */
  public <T> T read(Operation operation, byte[] argument, OutputStream content, Class<T> resultType)
      throws IOException {
    try (ControlLink link = request(operation, argument)) {
      return result(link, tally -> {}, content).as(resultType);
    }
  }

  /** For an operation that gives a sealed record. */
  public <T> T ask(Operation operation, byte[] argument, Class<T> recordType) throws IOException {
    return ControlLink.unseal(recordType, call(operation, argument, byte[].class));
  }

  /** For an operation that takes a sealed record, and then content. */
  public <T> T send(Operation operation, Object record, InputStream content, Class<T> resultType)
      throws IOException {
    try (ControlLink link = request(operation, Sealed.seal(record))) {
      link.sendContent(content);
      link.sendBytes(ControlLink.CONTENT, NOTHING);
      return result(link).as(resultType);
    }
  }

  /**
   * Runs {@code unmount}, waits until the mount's process has ended, and gives its last status. It
   * is empty if the process goes on with nothing to publish, as when a copy of the mount remains.
   */
  public Optional<StatusReport> end(Runnable unmount) throws IOException {
    try (ControlLink link = request(Operation.AWAIT_END, NOTHING)) {
      receive(link);
      unmount.run();
      CompletableFuture<StatusReport> ended = CompletableFuture.supplyAsync(() -> lastWord(link));
      while (true) {
        try {
          return Optional.of(ended.get(END_LIMIT.toMillis(), TimeUnit.MILLISECONDS));
        } catch (TimeoutException e) {
          if (isAlive() && !isFinishing()) {
            return Optional.empty();
          }
        } catch (ExecutionException | InterruptedException e) {
          throw Failure.of(Objects.requireNonNullElse(e.getCause(), e));
        }
      }
    }
  }

  private boolean isFinishing() throws IOException {
    StatusReport now = status();
    return now.transfers().uploads() > 0
        || (now.writeBack().pendingChanges() > 0 && call(Operation.IS_CLOSING, Boolean.class));
  }

  private StatusReport lastWord(ControlLink link) {
    StatusReport last = receive(link).as(StatusReport.class);
    link.awaitClose();
    return last;
  }

  private ControlLink request(Operation operation, byte[] argument) throws IOException {
    ControlLink link =
        tryConnect()
            .orElseThrow(
                () ->
                    new Failure(
                        ExitCode.FAILED,
                        "the process of the mount "
                            + mount.mountPoint()
                            + " is gone; mount it again, or clear it with: larder unmount "
                            + Terminal.quoted(mount.mountPoint())));
    link.send(ControlLink.REQUEST, new ControlLink.Request(operation.name(), argument));
    return link;
  }

  private ControlLink.Frame result(ControlLink link) throws IOException {
    return result(link, tally -> {}, OutputStream.nullOutputStream());
  }

  private ControlLink.Frame result(ControlLink link, Consumer<Tally> progress, OutputStream content)
      throws IOException {
    while (true) {
      ControlLink.Frame frame = receive(link);
      switch (frame.tag()) {
        case ControlLink.PROGRESS -> progress.accept(frame.as(Tally.class));
        case ControlLink.CONTENT -> content.write(frame.body());
        case ControlLink.REFUSAL -> {
          ControlLink.Refusal refusal = frame.as(ControlLink.Refusal.class);
          throw new Failure(refusal.code(), refusal.line());
        }
        default -> {
          return frame;
        }
      }
    }
  }

  private ControlLink.Frame receive(ControlLink link) {
    try {
      return link.receive();
    } catch (IOException e) {
      throw new Failure(
          ExitCode.FAILED,
          "the process of the mount "
              + mount.mountPoint()
              + " did not answer; it is stopped, or has ended");
    }
  }

  private Optional<ControlLink> tryConnect() {
    return ControlSockets.directories(mount.ownerUid()).stream()
        .filter(directory -> ControlSockets.isPrivate(directory, mount.ownerUid()))
        .flatMap(directory -> open(ControlSockets.socket(directory, mount.device())).stream())
        .findFirst();
  }

  private static Optional<ControlLink> open(Path socket) {
    try {
      return Optional.of(new ControlLink(SocketChannel.open(UnixDomainSocketAddress.of(socket))));
    } catch (IOException nobodyListens) {
      return Optional.empty();
    }
  }

  private static void abandon(ControlLink link) {
    try {
      link.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
