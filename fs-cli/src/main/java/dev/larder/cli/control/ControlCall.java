package dev.larder.cli.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.cli.input.Rates;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.KeptItem;
import dev.larder.proxy.Mount;
import dev.larder.proxy.Progress;
import dev.larder.proxy.cache.PinnedPath;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Carries out one control request in the mount's process. */
final class ControlCall implements Progress {
  private static final long PROGRESS_NANOS = TimeUnit.MILLISECONDS.toNanos(100);

  private static final String DONE = "done";

  private final Mount mount;
  private final Optional<HostAccess> host;
  private final Supplier<StatusReport> status;
  private final ControlState state;
  private final ControlLink link;

  @GuardedBy("this")
  private Tally tally = new Tally(0, 0, 0, 0);

  @GuardedBy("this")
  private long nextProgress = System.nanoTime();

  /** What the connection leads to after the answer. */
  private @Nullable Socket lane;

  ControlCall(
      Mount mount,
      Optional<HostAccess> host,
      Supplier<StatusReport> status,
      ControlState state,
      ControlLink link) {
    this.state = state;
    this.mount = mount;
    this.host = host;
    this.status = status;
    this.link = link;
  }

  void answer(ControlLink.Request request) throws IOException {
    try {
      link.send(ControlLink.RESULT, perform(operation(request.operation()), request.argument()));
    } catch (IOException | RuntimeException e) {
      Failure failure = Failure.of(causeOf(e));
      link.send(ControlLink.REFUSAL, new ControlLink.Refusal(failure.code(), failure.line()));
    } finally {
      if (lane != null) {
        link.passBytes(lane);
      }
    }
  }

  // To programs a refused key is EACCES, which does not tell it from a file's permissions.
  private Exception causeOf(Exception failure) {
    Optional<SetupException> key =
        failure instanceof FsException call && call.is(Errno.EACCES)
            ? mount.problem().filter(problem -> problem.kind() == SetupException.Kind.KEY)
            : Optional.empty();
    return key.isPresent() ? key.get() : failure;
  }

  /** Throws if the command has gone, as after Ctrl-C, and that cancels the work. */
  @Override
  public synchronized void update(
      long filesDone, long filesTotal, long bytesDone, long bytesTotal) {
    tally = new Tally(filesDone, filesTotal, bytesDone, bytesTotal);
    if (System.nanoTime() - nextProgress >= 0) {
      nextProgress = System.nanoTime() + PROGRESS_NANOS;
      try {
        link.send(ControlLink.PROGRESS, tally);
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  private Object perform(Operation operation, byte[] argument) throws IOException {
    String text = new String(argument, UTF_8);
    return switch (operation) {
      case STATUS, AWAIT_END -> status.get();
      case PREFETCH -> {
        mount.prefetch(RemotePath.of(argument), this);
        yield lastTally();
      }
      case PIN -> {
        mount.pin(RemotePath.of(argument), this);
        yield lastTally();
      }
      case PIN_WITH_RULES -> {
        mount.pin(ControlLink.unseal(PinnedPath.class, argument), this);
        yield lastTally();
      }
      case UNPIN -> done(() -> mount.unpin(RemotePath.of(argument)));
      case EVICT -> mount.evict(RemotePath.of(argument));
      case CACHE_USE -> mount.useOf(RemotePath.of(argument));
      case LIST_PINS -> PinReport.of(mount, status.get().mountPoint());
      case LIST_KEPT -> mount.kept().stream().map(KeptReport::of).toList();
      case LIST_PENDING -> mount.pending().stream().map(PendingReport::of).toList();
      case LOCATE_KEPT -> {
        KeptItem item = kept(text);
        yield item.copy().orElse(item.path()).bytes();
      }
      case READ_KEPT -> {
        sendContent(text);
        yield DONE;
      }
      case DISCARD_KEPT -> done(() -> mount.discard(kept(text).id()));
      case LIST_CONFLICTS, BEGIN_RESOLVING, LOOK, READ_BASE, APPLY_IF_UNCHANGED, KEEP_LOSER ->
          new ResolveCall(mount, link).perform(operation, argument);
      case AWAIT_PUBLISHES -> done(mount::awaitPublishes);
      case SYNC -> {
        mount.sync(this);
        yield lastTally();
      }
      case NEW_CONFLICTS -> state.newAmong(WriteBackReport.of(mount.writeBack()).conflicts());
      case HISTORY -> {
        link.sendBytes(
            ControlLink.CONTENT,
            Sealed.seal(mount.history().ask(HistoryMessages.unwrap(argument))));
        yield DONE;
      }
      case LIMIT -> {
        if (!text.isEmpty()) {
          mount.limitBandwidth(Rates.parse(text));
        }
        yield mount.bandwidthLimit();
      }
      case IS_CLOSING -> state.isClosing();
      case HOST_DIRECTORY -> hostDirectory(RemotePath.of(argument));
      case SEND_CLOSED -> {
        mount.sendClosed(this);
        yield lastTally();
      }
      case COMMAND_LANE -> {
        lane = host().commandLanes().open();
        yield DONE;
      }
      case CATCH_UP -> done(mount::catchUp);
    };
  }

  private HostAccess host() {
    return host.orElseThrow(
        () ->
            new Failure(
                ExitCode.USAGE,
                "this mount uses a key, and a key never gives a shell; mount over ssh, as HOST:PATH"));
  }

  private byte[] hostDirectory(RemotePath inside) {
    HostAccess access = host();
    // A mount that has started offline does not know its directory yet.
    mount.awaitServer();
    byte[] path = inside.afterMove(RemotePath.ROOT, access.directory().get()).bytes();
    return ByteBuffer.allocate(1 + path.length).put((byte) '/').put(path).array();
  }

  private synchronized Tally lastTally() {
    return tally;
  }

  private KeptItem kept(String id) {
    return mount.kept().stream()
        .filter(item -> item.id().equals(id))
        .findFirst()
        .orElseThrow(() -> KeptReport.unknown(id));
  }

  /** The command writes the file: this process must never make a system call on its own mount. */
  private void sendContent(String id) throws IOException {
    Path directory = Files.createTempDirectory(scratchSpace(), "larder-recover");
    Path copy = directory.resolve("content");
    try {
      mount.export(id, copy);
      try (InputStream in = Files.newInputStream(copy)) {
        link.sendContent(in);
      }
    } finally {
      Files.deleteIfExists(copy);
      Files.delete(directory);
    }
  }

  /** Not the cache, whose size is bounded, and by choice not /tmp, which may be memory. */
  private Path scratchSpace() {
    Path onDisk = Path.of("/var/tmp");
    return !onDisk.startsWith(status.get().mountPoint()) && Files.isWritable(onDisk)
        ? onDisk
        : Path.of(System.getProperty("java.io.tmpdir"));
  }

  private static String done(Runnable work) {
    work.run();
    return DONE;
  }

  private static Operation operation(String name) {
    return Arrays.stream(Operation.values())
        .filter(known -> known.name().equals(name))
        .findFirst()
        .orElseThrow(ControlLink::otherVersion);
  }
}
