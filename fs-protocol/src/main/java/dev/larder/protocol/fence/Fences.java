package dev.larder.protocol.fence;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import org.jspecify.annotations.Nullable;

/**
 * The fence of the running thread. Threads inherit it from the one that starts them, so no part of
 * a server can miss it. A thread without one may do anything.
 */
public final class Fences {
  private static final InheritableThreadLocal<@Nullable Fence> CURRENT =
      new InheritableThreadLocal<>();

  private Fences() {}

  /** Puts this thread behind the fence until the result is closed, and those it starts for good. */
  public static Held enter(Fence fence) {
    CURRENT.set(fence);
    return CURRENT::remove;
  }

  /** See {@link Fence#allows}. */
  public static boolean allow(long millis) {
    Fence fence = CURRENT.get();
    return fence == null || fence.allows(millis);
  }

  /** Waits out any doubt. Throws ENOTCONN, on which a mount asks again, if the storage is lost. */
  public static void pass() {
    if (!allow(Long.MAX_VALUE)) {
      throw new FsException(Errno.ENOTCONN, "this server is no longer the active one");
    }
  }

  /** See {@link Fence#doubt}. */
  public static void doubt() {
    Fence fence = CURRENT.get();
    if (fence != null) {
      fence.doubt();
    }
  }
}
