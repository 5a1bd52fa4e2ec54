package dev.larder.proxy.fuse;

import jnr.ffi.LibraryLoader;
import jnr.ffi.annotations.Delegate;
import jnr.ffi.annotations.In;

/** The functions of libfuse 2 that jnr-fuse does not bind, and those of the loader. */
public interface LibFuse2 {
  String LIBRARY = "libfuse.so.2";

  /** {@code fuse_chan_ops.send}. */
  interface Send {
    @Delegate
    int send(long channel, long vectors, long count);
  }

  long fuse_get_session(long fuse);

  int fuse_chan_fd(long channel);

  void fuse_session_process(long session, long request, long length, long channel);

  void fuse_session_process(long session, @In byte[] request, long length, long channel);

  long dlopen(String library, int flags);

  long dlvsym(long library, String function, String version);

  static LibFuse2 load() {
    return LibraryLoader.create(LibFuse2.class).failImmediately().load(LIBRARY);
  }
}
