package dev.larder.proxy.fuse;

import com.kenai.jffi.Function;
import com.kenai.jffi.HeapInvocationBuffer;
import com.kenai.jffi.Invoker;
import com.kenai.jffi.Type;
import dev.larder.protocol.SetupException;
import java.util.Arrays;

/**
 * Calls the functions that libfuse exports in several versions. Asked by name alone, the loader may
 * give an ancient one with other parameters.
 */
final class Versioned {
  private static final int RTLD_LAZY = 1;

  private Versioned() {}

  /** Every argument, and the result, is a pointer or an integer of that size. */
  static long call(LibFuse2 libfuse, String name, long... arguments) {
    long address = libfuse.dlvsym(libfuse.dlopen(LibFuse2.LIBRARY, RTLD_LAZY), name, "FUSE_2.6");
    if (address == 0) {
      throw new SetupException(
          SetupException.Kind.SYSTEM, "libfuse lacks " + name + ": install libfuse 2.9");
    }
    Type[] types = new Type[arguments.length];
    Arrays.fill(types, Type.POINTER);
    Function function = new Function(address, Type.POINTER, types);
    HeapInvocationBuffer buffer = new HeapInvocationBuffer(function);
    Arrays.stream(arguments).forEach(buffer::putAddress);
    return Invoker.getInstance().invokeAddress(function, buffer);
  }
}
