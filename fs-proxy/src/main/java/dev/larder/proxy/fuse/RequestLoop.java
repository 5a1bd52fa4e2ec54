package dev.larder.proxy.fuse;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Filesystem;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Threads that read the kernel's requests. One of them is always reading, so that a signal can
 * reach a call that waits. When no more can be started, that one puts slow requests in a backlog. A
 * thread that finds enough others reading ends.
 */
final class RequestLoop {
  private record Postponed(Routes.Route route, Call call, byte[] request) {}

  private static final Logger LOG = LoggerFactory.getLogger(RequestLoop.class);
  private static final int BUFFER_BYTES = Abi.LARGEST_WRITE + Blocks.PAGE;
  private static final int MOST_THREADS = 1024;
  private static final int MOST_READING = 16;
  private static final long WAITING_NANOS = 5_000_000;

  private final Bridge bridge;
  private final Device device;
  private final Filesystem fs;
  private final Admission admission;
  private final Routes routes;
  private final PermissionCalls permissions;
  private final ReplayedRequests replayed;
  private final Map<Long, Call> unanswered = new ConcurrentHashMap<>();

  @GuardedBy("this")
  private final Map<Long, Postponed> backlog = new LinkedHashMap<>();

  @GuardedBy("this")
  private int threads;

  @GuardedBy("this")
  private int reading;

  final CountDownLatch ready = new CountDownLatch(1);
  final CountDownLatch unmounted = new CountDownLatch(1);

  RequestLoop(
      Bridge bridge, Device device, Filesystem fs, Admission admission, ReplayThread replays) {
    this.bridge = bridge;
    this.device = device;
    this.fs = fs;
    this.admission = admission;
    permissions = new PermissionCalls(device, fs);
    replayed = new ReplayedRequests(device, fs, replays, admission, this::isOpening);
    routes =
        new Routes(
            new DirectCalls(device, fs, admission),
            new LockCalls(device, fs.locks),
            this::init,
            this::interrupt);
    device.countWaitingCallsWith(this::waitingCalls);
  }

  synchronized void addThread() {
    RequestBuffer buffer = new RequestBuffer(BUFFER_BYTES);
    try {
      Threads.start("fuse", new Reader(buffer));
    } catch (RuntimeException | Error e) {
      buffer.close();
      throw e;
    }
    threads++;
    reading++;
  }

  boolean isBusy() {
    return !unanswered.isEmpty();
  }

  // A wait for a file's lock holds none of the kernel's.
  private int waitingCalls() {
    Call own = Call.currentOrNull();
    long since = System.nanoTime() - WAITING_NANOS;
    return (int)
        unanswered.values().stream()
            .filter(call -> !call.equals(own) && call.opcode != Abi.SETLKW)
            .filter(call -> call.startNanos - since < 0)
            .count();
  }

  private boolean isOpening(long node) {
    return unanswered.values().stream()
        .anyMatch(call -> call.opcode == Abi.OPEN && call.node == node);
  }

  /** One thread, its buffer, and its directory in libfuse's tree. */
  private final class Reader implements Runnable {
    private final Pointer request;
    private final RequestBuffer buffer;
    private long directory;
    private boolean isRetired;

    Reader(RequestBuffer buffer) {
      this.buffer = buffer;
      request = buffer.pointer;
    }

    @Override
    public void run() {
      try (buffer) {
        read();
      }
      if (isRetired && directory != 0) {
        bridge.forget(directory);
      }
    }

    private void read() {
      while (!isRetired) {
        if (Posix.C.read(device.fd(), request.address(), BUFFER_BYTES) >= 0) {
          long unique = request.getLong(Abi.IN_UNIQUE);
          try {
            dispatch(Call.of(request));
          } catch (RuntimeException | Error e) {
            fail(unique, e);
          }
        } else if (!Set.of(Errno.EINTR, Errno.EAGAIN, Errno.ENOENT).contains(Posix.errno())) {
          unmounted.countDown();
          return;
        }
      }
    }

    private void dispatch(Call call) {
      if (replayed.include(call, request) && replayed.answer(call, request)) {
        return;
      }
      Routes.Route route = routes.of(call.opcode, request);
      if (!admission.admits(call)) {
        device.reply(call, -Errno.EACCES);
      } else if (!route.mayWait()) {
        requireNonNull(route.handler()).serve(call, request);
      } else if (stopReadingOrPostpone(route, call, request)) {
        serve(route, call);
        for (Postponed next = nextOrRead(); next != null; next = nextOrRead()) {
          request.put(0, next.request, 0, next.request.length);
          serve(next.route, next.call);
        }
      }
    }

    /** Returns null once the backlog is empty. The thread then reads again, or retires. */
    private @Nullable Postponed nextOrRead() {
      synchronized (RequestLoop.this) {
        if (!backlog.isEmpty()) {
          return backlog.remove(backlog.keySet().iterator().next());
        }
        isRetired = reading >= MOST_READING;
        threads -= isRetired ? 1 : 0;
        reading += isRetired ? 0 : 1;
        assert 0 < reading && reading <= threads;
        return null;
      }
    }

    private void serve(Routes.Route route, Call call) {
      try {
        call.tree = fs.tree;
        directory = directory != 0 ? directory : bridge.newDirectory();
        call.bind();
        call.change = ReportedCalls.begin(call, request, fs);
        if (permissions.intercept(call, request)) {
          unanswered.remove(call.unique);
          return;
        } else if (route.handler() != null) {
          route.handler().serve(call, request);
        } else {
          bridge.pass(call, request, directory);
        }
        CompletableFuture<?> later = call.answered;
        if (later == null) {
          unanswered.remove(call.unique);
        } else {
          Threads.letRun(later.whenComplete((result, failure) -> unanswered.remove(call.unique)));
        }
      } catch (RuntimeException | Error e) {
        fail(call.unique, e);
      } finally {
        call.endChange(false);
      }
    }
  }

  /** Returns whether this thread may serve the call. If so, it must go on with the backlog. */
  private synchronized boolean stopReadingOrPostpone(
      Routes.Route route, Call call, Pointer request) {
    unanswered.put(call.unique, call);
    if (reading == 1 && threads < MOST_THREADS) {
      Threads.runLogged("starting a thread", this::addThread);
    }
    if (reading > 1 || threads == 1) {
      reading--;
      return true;
    }
    byte[] copy = new byte[request.getInt(Abi.IN_LENGTH)];
    request.get(0, copy, 0, copy.length);
    backlog.put(call.unique, new Postponed(route, call, copy));
    return false;
  }

  private void fail(long unique, Throwable failure) {
    Threads.runLogged(
        "failing a request",
        () -> {
          unanswered.remove(unique);
          device.send(unique, -Errno.EIO, Device.message(0));
          LOG.error("a request failed", failure);
        });
  }

  private void init(Call call, Pointer request) {
    bridge.init(call, request);
    ready.countDown();
  }

  private void interrupt(Call call, Pointer request) {
    Call target = unanswered.get(request.getLong(Abi.IN_BODY));
    if (target == null) {
      // Another thread may have read the request but not noted it yet. The kernel will ask again.
      device.reply(call, -Errno.EAGAIN);
      return;
    }
    target.interrupted = true;
    if (withdraw(target)) {
      unanswered.remove(target.unique);
      device.reply(target, -Errno.EINTR);
    } else if (target.opcode == Abi.SETLKW) {
      fs.locks.endInterruptedWaits();
    }
  }

  // A program that is killed has still closed its files.
  private synchronized boolean withdraw(Call call) {
    return backlog.containsKey(call.unique)
        && call.opcode != Abi.FLUSH
        && (call.opcode == Abi.SETLKW || call.fatal())
        && backlog.remove(call.unique) != null;
  }
}
