package dev.larder.protocol.sys;

import java.nio.ByteBuffer;
import jnr.ffi.annotations.In;
import jnr.ffi.annotations.Out;

/**
 * The C library, as jnr-ffi binds it. Paths are NUL-terminated bytes. Only functions of glibc 2.28
 * are bound; later ones go through {@code syscall}.
 */
public interface LibC {
  int openat(int directory, @In byte[] path, int flags, int mode);

  int close(int fd);

  int dup(int fd);

  int dup2(int fd, int target);

  long read(int fd, long address, long length);

  long read(int fd, @Out byte[] buffer, long length);

  long write(int fd, long address, long length);

  long write(int fd, @In byte[] buffer, long length);

  long writev(int fd, long vectors, int count);

  long pread(int fd, @Out ByteBuffer buffer, long length, long offset);

  long pwrite(int fd, @In ByteBuffer buffer, long length, long offset);

  long lseek(int fd, long offset, int whence);

  int fsync(int fd);

  int syncfs(int fd);

  void sync();

  int ftruncate(int fd, long length);

  int fallocate(int fd, int mode, long offset, long length);

  int sync_file_range(int fd, long offset, long length, int flags);

  int posix_fadvise(int fd, long offset, long length, int advice);

  int flock(int fd, int operation);

  int fcntl(int fd, int command, byte[] argument);

  int fcntl(int fd, int command, long argument);

  int statx(int directory, @In byte[] path, int flags, int mask, @Out byte[] result);

  int name_to_handle_at(int directory, @In byte[] path, byte[] handle, byte[] mount, int flags);

  int fstatfs(int fd, @Out byte[] result);

  default long getdents64(int fd, byte[] buffer, long length) {
    return syscall(SyscallNumbers.getdents64(), fd, buffer, length);
  }

  int mkdirat(int directory, @In byte[] path, int mode);

  default int mknodat(int directory, byte[] path, int mode, long device) {
    return (int) syscall(SyscallNumbers.mknodat(), directory, path, mode, device);
  }

  int symlinkat(@In byte[] target, int directory, @In byte[] path);

  long readlinkat(int directory, @In byte[] path, @Out byte[] buffer, long length);

  int linkat(int fromDirectory, @In byte[] from, int toDirectory, @In byte[] to, int flags);

  int unlinkat(int directory, @In byte[] path, int flags);

  int renameat2(int fromDirectory, @In byte[] from, int toDirectory, @In byte[] to, int flags);

  int access(@In byte[] path, int mode);

  int chmod(@In byte[] path, int mode);

  int fchownat(int directory, @In byte[] path, int uid, int gid, int flags);

  int utimensat(int directory, @In byte[] path, @In long[] times, int flags);

  long getxattr(@In byte[] path, @In byte[] name, @Out byte[] value, long length);

  long listxattr(@In byte[] path, @Out byte[] names, long length);

  int setxattr(@In byte[] path, @In byte[] name, @In byte[] value, long length, int flags);

  int removexattr(@In byte[] path, @In byte[] name);

  int inotify_init1(int flags);

  int inotify_add_watch(int fd, @In byte[] path, int mask);

  int inotify_rm_watch(int fd, int watch);

  int poll(byte[] descriptors, long count, int millis);

  int memfd_create(@In byte[] name, int flags);

  int clock_gettime(int clock, @Out long[] time);

  int mount(long source, @In byte[] path, long type, long flags, long data);

  int umount2(@In byte[] path, int flags);

  int geteuid();

  int getegid();

  int setsid();

  int ioctl(int fd, long request, @In int[] argument);

  long syscall(long number, long first, long second, long third);

  long syscall(long number, long fd, @Out byte[] buffer, long length);

  long syscall(long number, long fd, @In byte[] path, long third, long fourth);

  long syscall(long number, long clock, @In byte[] event, @Out int[] timer);

  long syscall(long number, long timer, long flags, @In long[] times, long earlier);

  int ioctl(int fd, long request, byte[] argument);

  long syscall(long number, long fd, int command, int id, @Out byte[] quota);

  long syscall(long number, long directory, @In byte[] path, @In long[] how, long size);

  int quotactl(int command, @In byte[] device, int id, @Out byte[] quota);

  int getrlimit(int resource, @Out long[] limits);

  String strerror(int errno);
}
