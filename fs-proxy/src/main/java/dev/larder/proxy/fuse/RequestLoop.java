package dev.larder.proxy.fuse;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Filesystem;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicInteger;
import jnr.ffi.Pointer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Threads that read the kernel's requests. There is always one free, so that none can block all.
 */
final class RequestLoop {
  private static final Logger LOG = LoggerFactory.getLogger(RequestLoop.class);
  private static final int BUFFER_BYTES = Abi.LARGEST_WRITE + Blocks.PAGE;
  private static final int MOST_THREADS = 1024;

  private final Bridge bridge;
  private final Device device;
  private final Filesystem fs;
  private final Routes routes;
  private final Map<Long, Call> running = new ConcurrentHashMap<>();
  private final AtomicInteger idle = new AtomicInteger();
  private final AtomicInteger threads = new AtomicInteger();

  final CountDownLatch ready = new CountDownLatch(1);
  final CountDownLatch unmounted = new CountDownLatch(1);

  RequestLoop(Bridge bridge, Device device, Filesystem fs) {
    this.bridge = bridge;
    this.device = device;
    this.fs = fs;
    routes = new Routes(new DirectCalls(device, fs), this::init, this::interrupt);
  }

  void addThread() {
    threads.incrementAndGet();
    idle.incrementAndGet();
    Threads.start("fuse", this::serve);
  }

  boolean isBusy() {
    return !running.isEmpty();
  }

  private void serve() {
    Pointer request =
        jnr.ffi.Memory.allocateDirect(jnr.ffi.Runtime.getSystemRuntime(), BUFFER_BYTES, false);
    long directory = 0;
    while (true) {
      long length = Posix.C.read(device.fd(), request.address(), BUFFER_BYTES);
      if (length < 0) {
        if (!Set.of(Errno.EINTR, Errno.EAGAIN, Errno.ENOENT).contains(Posix.errno())) {
          unmounted.countDown();
          return;
        }
        continue;
      }
      Caller caller =
          new Caller(
              request.getInt(Abi.IN_PID), request.getInt(Abi.IN_UID), request.getInt(Abi.IN_GID));
      Call call =
          new Call(
              request.getInt(Abi.IN_OPCODE),
              request.getLong(Abi.IN_UNIQUE),
              request.getLong(Abi.IN_NODE),
              caller);
      Routes.Route route = routes.of(call.opcode, request);
      if (route.mayWait()) {
        directory = directory != 0 ? directory : bridge.newDirectory();
        serveAtLength(route, call, request, directory);
      } else {
        requireNonNull(route.handler()).serve(call, request);
      }
    }
  }

  private void init(Call call, Pointer request) {
    bridge.init(call, request);
    ready.countDown();
  }

  private void interrupt(Call call, Pointer request) {
    Call target = running.get(request.getLong(Abi.IN_BODY));
    if (target != null) {
      target.interrupted = true;
    } else {
      // Another thread may have read the request but not noted it yet. The kernel will ask again.
      device.send(call.unique, -Errno.EAGAIN, Device.message(0));
    }
  }

  private void serveAtLength(Routes.Route route, Call call, Pointer request, long directory) {
    call.tree = fs.tree;
    running.put(call.unique, call);
    if (idle.decrementAndGet() == 0 && threads.get() < MOST_THREADS) {
      addThread();
    }
    try {
      call.bind();
      if (route.handler() != null) {
        route.handler().serve(call, request);
      } else {
        bridge.pass(call, request, directory);
      }
    } catch (RuntimeException e) {
      LOG.error("request {} failed", call.opcode, e);
      device.send(call.unique, -Errno.EIO, Device.message(0));
    } finally {
      running.remove(call.unique);
      idle.incrementAndGet();
    }
  }
}
