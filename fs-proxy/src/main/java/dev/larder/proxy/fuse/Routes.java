package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.sys.Posix;
import java.util.Arrays;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/**
 * The one place that says how each of the kernel's requests is served. All go through libfuse to
 * the {@link Callbacks}, except those that are listed here, each with its reason.
 */
final class Routes {
  /** Serves one request. The buffer is good until it returns. */
  interface Handler {
    void serve(Call call, Pointer request);
  }

  /**
   * @param handler null for a request that goes through libfuse
   * @param mayWait whether it may take long, so that another thread must read the device meanwhile
   */
  record Route(@Nullable Handler handler, boolean mayWait) {}

  private static final Route LIBFUSE = new Route(null, true);
  private static final byte[] CAPABILITY =
      Posix.terminated("security.capability".getBytes(US_ASCII));

  private final Route[] byOpcode = new Route[Abi.COPY_FILE_RANGE + 1];
  private final Route noCapability;

  Routes(DirectCalls direct, LockCalls locks, Handler init, Handler interrupt) {
    Arrays.fill(byOpcode, LIBFUSE);

    // libfuse 2 would settle on a protocol too old for the requests below.
    atOnce(
        Abi.INIT,
        (call, request) -> {
          direct.init(request);
          init.serve(call, request);
        });
    // The nodes are ours, not libfuse's.
    atOnce(Abi.FORGET, direct::forget);
    atOnce(Abi.BATCH_FORGET, direct::forgetMany);
    // libfuse passes an interrupt on as a signal to the thread, which Java code cannot take.
    atOnce(Abi.INTERRUPT, interrupt);

    // libfuse has one timeout for all absent names. And these two are most of a walk's cost.
    waiting(Abi.LOOKUP, direct::lookUp);
    waiting(Abi.GETATTR, direct::getAttributes);

    // libfuse 2 lacks these three, and so cannot have the handles of directories either.
    waiting(Abi.LSEEK, direct::seek);
    waiting(Abi.COPY_FILE_RANGE, direct::copy);
    waiting(Abi.READDIRPLUS, direct::readDirectory);
    atOnce(Abi.OPENDIR, direct::openDirectory);
    atOnce(Abi.RELEASEDIR, direct::releaseDirectory);
    waiting(Abi.FSYNCDIR, direct::syncDirectory);

    // jnr-fuse cannot set an open's flags. These three are also all that a cached file costs, so
    // libfuse's share of them would show.
    waiting(Abi.OPEN, direct::open);
    waiting(Abi.FLUSH, direct::flush);
    waiting(Abi.RELEASE, direct::release);

    // A wait for a lock is answered later from another thread, which libfuse's path API cannot do.
    // It would also keep a list of locks of its own.
    waiting(Abi.SETLKW, locks::set);
    waiting(Abi.SETLK, locks::set);
    waiting(Abi.GETLK, locks::test);
    // The kernel asks for this one xattr before a write; before Linux 5.11, before every one.
    noCapability = new Route(direct::noSuchXattr, false);
  }

  Route of(int opcode, Pointer request) {
    if (opcode == Abi.GETXATTR && Abi.hasAt(request, Abi.IN_BODY + 8, CAPABILITY)) {
      return noCapability;
    }
    return opcode >= 0 && opcode < byOpcode.length ? byOpcode[opcode] : LIBFUSE;
  }

  private void atOnce(int opcode, Handler handler) {
    byOpcode[opcode] = new Route(handler, false);
  }

  private void waiting(int opcode, Handler handler) {
    byOpcode[opcode] = new Route(handler, true);
  }
}
