package dev.larder.proxy.files.inode;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A name in a directory. */
public record DirEntry(Inode directory, Name name) {
  // Written out, because the equals and hashCode that Java generates for a record take many
  // milliseconds on their first call, which would delay a mount's first lookup.
  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof DirEntry entry
        && directory.equals(entry.directory)
        && name.equals(entry.name);
  }

  @Override
  public int hashCode() {
    return 31 * directory.hashCode() + name.hashCode();
  }

  /** Runs a call in a directory, which to a program is simply absent if it has been removed. */
  public static <T> T inDirectory(Supplier<T> call) {
    try {
      return call.get();
    } catch (FsException e) {
      throw e.is(Errno.ESTALE) ? new FsException(Errno.ENOENT, e.getMessage()) : e;
    }
  }
}
