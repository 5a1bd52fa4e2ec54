package dev.larder.protocol.sys;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.nio.file.Path;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;

/**
 * Reuses the inodes of short-lived files. On ext4 without a journal, making a file is slow after
 * many deletions, because the allocator skips the recently freed inodes one by one.
 */
public final class SpareFiles {
  /** For a cluster filesystem, where a rename costs more than a new file. */
  public static final SpareFiles NONE = new SpareFiles(Path.of("/"), 0);

  private final Queue<Path> spare = new ConcurrentLinkedQueue<>();
  private final Queue<Path> vacant = new ConcurrentLinkedQueue<>();

  /** It keeps up to {@code most} empty files in the directory, which no other process may use. */
  public SpareFiles(Path directory, int most) {
    for (int i = 0; i < most; i++) {
      vacant.add(directory.resolve("spare" + i + Disk.PARTIAL));
    }
  }

  /** Opens the file for writing. If there is none, it is made, empty. */
  public Fd open(Path file) {
    Path slot = spare.poll();
    if (slot != null) {
      int here = Posix.AT_FDCWD;
      int result =
          Posix.toChange()
              .renameat2(
                  here,
                  Posix.terminated(slot),
                  here,
                  Posix.terminated(file),
                  Posix.RENAME_NOREPLACE);
      // After any other failure, the open makes a new file or says what is wrong.
      boolean isUnused = result < 0 && Posix.errno() == Errno.EEXIST;
      (isUnused ? spare : vacant).add(slot);
    }
    return Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT);
  }

  /** Deletes the file, if it exists. */
  public void delete(Path file) {
    Path slot = vacant.poll();
    if (slot == null) {
      Disk.delete(file);
      return;
    }
    try {
      Disk.rename(file, slot);
      Fd.open(slot, Posix.O_WRONLY | Posix.O_TRUNC).close();
      spare.add(slot);
    } catch (FsException e) {
      vacant.add(slot);
      Disk.delete(file);
    }
  }
}
