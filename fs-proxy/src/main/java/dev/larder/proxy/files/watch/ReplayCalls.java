package dev.larder.proxy.files.watch;

import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Stat;
import org.jspecify.annotations.Nullable;

/**
 * System calls on this very mount, whose requests {@link StandIns} answers. Each returns a
 * descriptor, 0, or a negative errno. None follows a symlink or enters another mount.
 */
public interface ReplayCalls {
  /** Fails if the mount point now leads to something else. */
  int openRoot();

  /** The path is relative, and has no NUL at its end. */
  int open(int directory, byte[] path, int flags);

  int reopenForWriting(int fd);

  /** The attributes that the kernel has; null if it gives none. */
  @Nullable Stat stat(int fd);

  /** Sets the mtime, and the atime too unless {@code onlyMtime}. */
  int touch(int fd, boolean onlyMtime);

  int make(int directory, Name name, boolean isDirectory);

  int remove(int directory, Name name, boolean isDirectory);

  int rename(int fromDirectory, Name from, int toDirectory, Name to);

  void close(int fd);
}
