package dev.larder.cli.run;

import jnr.ffi.LibraryLoader;
import jnr.ffi.Pointer;
import jnr.ffi.annotations.In;
import jnr.ffi.annotations.Out;

/** The C library's calls for sessions and terminals, which {@link ProcessBuilder} lacks. */
public interface ProcessCalls {
  ProcessCalls C = LibraryLoader.create(ProcessCalls.class).load("libc.so.6");

  int posix_spawn(
      @Out int[] pid,
      @In byte[] path,
      @In byte[] actions,
      @In byte[] attributes,
      Pointer arguments,
      Pointer environment);

  int posix_spawn_file_actions_init(byte[] actions);

  int posix_spawn_file_actions_addopen(
      byte[] actions, int fd, @In byte[] path, int flags, int mode);

  int posix_spawn_file_actions_adddup2(byte[] actions, int fd, int target);

  int posix_spawn_file_actions_addclose(byte[] actions, int fd);

  int posix_spawn_file_actions_destroy(byte[] actions);

  int posix_spawnattr_init(byte[] attributes);

  int posix_spawnattr_setflags(byte[] attributes, short flags);

  int posix_spawnattr_setsigdefault(byte[] attributes, @In byte[] signals);

  int waitid(int idType, int id, @Out byte[] info, int options);

  int kill(int pid, int signal);

  int pipe2(@Out int[] ends, int flags);

  int posix_openpt(int flags);

  int unlockpt(int fd);

  int ptsname_r(int fd, @Out byte[] name, long length);
}
