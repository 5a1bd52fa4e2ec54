package dev.larder.cli.system;

import jnr.ffi.LibraryLoader;

/** Asks the C library of this process for its version. */
public final class Glibc {
  /** Public, because jnr-ffi implements it in a class loader of its own. */
  public interface Functions {
    String gnu_get_libc_version();
  }

  private Glibc() {}

  /** Such as "2.36", or "unknown" with another C library. */
  public static String version() {
    try {
      return LibraryLoader.create(Functions.class).load("libc.so.6").gnu_get_libc_version();
    } catch (LinkageError e) {
      return "unknown";
    }
  }
}
