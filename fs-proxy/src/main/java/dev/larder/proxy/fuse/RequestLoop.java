package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Filesystem;
import java.util.Arrays;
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
  private static final byte[] CAPABILITY =
      Posix.terminated("security.capability".getBytes(US_ASCII));

  private final Bridge bridge;
  private final Device device;
  private final Filesystem fs;
  private final Directories directories;
  private final DirectCalls direct;
  private final Map<Long, Call> running = new ConcurrentHashMap<>();
  private final AtomicInteger idle = new AtomicInteger();
  private final AtomicInteger threads = new AtomicInteger();

  final CountDownLatch ready = new CountDownLatch(1);
  final CountDownLatch unmounted = new CountDownLatch(1);

  RequestLoop(Bridge bridge, Device device, Filesystem fs) {
    this.bridge = bridge;
    this.device = device;
    this.fs = fs;
    directories = new Directories(fs);
    direct = new DirectCalls(device, fs, directories);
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
      if (call.opcode == Abi.INIT) {
        bridge.init(call, request, length);
        ready.countDown();
      } else if (!servedAtOnce(call, request)) {
        directory = directory != 0 ? directory : bridge.newDirectory();
        serveAtLength(call, request, length, directory);
      }
    }
  }

  private boolean servedAtOnce(Call call, Pointer request) {
    switch (call.opcode) {
      case Abi.FORGET -> fs.tree.forget(call.node, request.getLong(Abi.IN_BODY));
      case Abi.BATCH_FORGET -> {
        for (long i = 0; i < request.getInt(Abi.IN_BODY); i++) {
          long at = Abi.IN_BODY + 8 + 16 * i;
          fs.tree.forget(request.getLong(at), request.getLong(at + 8));
        }
      }
      case Abi.INTERRUPT -> {
        Call target = running.get(request.getLong(Abi.IN_BODY));
        if (target != null) {
          target.interrupted = true;
        } else {
          // Another thread may have read the request but not noted it yet. The kernel will ask
          // again.
          device.send(call.unique, -Errno.EAGAIN, Device.message(0));
        }
      }
      case Abi.OPENDIR -> device.send(call.unique, 0, directories.open());
      case Abi.RELEASEDIR -> {
        directories.release(request.getLong(Abi.IN_BODY));
        device.send(call.unique, 0, Device.message(0));
      }
      case Abi.GETXATTR -> {
        // The kernel asks this before every write.
        byte[] name = new byte[CAPABILITY.length];
        request.get(Abi.IN_BODY + 8, name, 0, name.length);
        if (!Arrays.equals(name, CAPABILITY)) {
          return false;
        }
        device.send(call.unique, -Errno.ENODATA, Device.message(0));
      }
      default -> {
        return false;
      }
    }
    return true;
  }

  private void serveAtLength(Call call, Pointer request, long length, long directory) {
    call.tree = fs.tree;
    running.put(call.unique, call);
    if (idle.decrementAndGet() == 0 && threads.get() < MOST_THREADS) {
      addThread();
    }
    try {
      call.bind();
      if (!direct.serve(call, request)) {
        bridge.pass(call, request, length, directory);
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
