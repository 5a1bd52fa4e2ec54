package dev.larder.proxy.fuse;

import dev.larder.proxy.files.Attributes;
import jnr.ffi.Pointer;

/**
 * Finds the requests before which setuid and setgid must be cleared. The mount has taken that over
 * from the kernel, which would otherwise ask for a file's capabilities before every write.
 */
final class Setuid {
  private static final String OPERATION = "clear setuid";
  private static final int WRITE_FLAGS = Abi.IN_BODY + 20;
  private static final int WRITE_CLEARS = 1 << 2;
  private static final int SETATTR_CLEARS = 1 << 11;

  private Setuid() {}

  /** Returns 0, or the negative errno with which the request must fail. */
  static int clearBefore(Call call, Pointer request, Attributes attributes) {
    if (call.opcode == Abi.SETATTR && request.getInt(Abi.IN_BODY) == 0) {
      // All that is left of a chown that keeps both ids. The kernel has not checked who makes it.
      return Guard.run(OPERATION, () -> attributes.clearSetuidIfOwner(call.caller, call.node));
    }
    boolean clears =
        switch (call.opcode) {
          case Abi.WRITE -> (request.getInt(WRITE_FLAGS) & WRITE_CLEARS) != 0;
          case Abi.SETATTR -> (request.getInt(Abi.IN_BODY) & SETATTR_CLEARS) != 0;
          // This request has no such flag.
          case Abi.FALLOCATE -> call.caller.uid() != 0;
          default -> false;
        };
    return clears ? Guard.run(OPERATION, () -> attributes.clearSetuid(call.caller, call.node)) : 0;
  }
}
