package dev.larder.proxy.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.Map;

/**
 * Writes and deletes the notes beside unsent work. Most notes live for a moment, and making a file
 * for each would cost more than the work itself, so a few open files serve one after another. After
 * a power loss such a file can show an earlier note, so each must say whose it is. Unlike {@link
 * dev.larder.protocol.sys.SpareFiles}, this keeps the files open and never empties them.
 */
public final class NoteFiles implements Held {
  /** A file, and the name that it has while it is no one's note. */
  private record Reusable(Fd file, Path idleName) {}

  private static final int MOST_REUSABLE = 4;

  private final CacheDir directory;

  @GuardedBy("this")
  private final Deque<Reusable> idle = new ArrayDeque<>();

  /** By the copy's id. */
  @GuardedBy("this")
  private final Map<Long, Reusable> lent = new HashMap<>();

  @GuardedBy("this")
  private long made;

  private volatile long idleBytes;

  NoteFiles(CacheDir directory) {
    this.directory = directory;
  }

  /** Writes a copy's first note. */
  public synchronized void create(long copy, byte[] note) {
    if (note.length > Blocks.PAGE || lent.containsKey(copy) || !lend(copy, note)) {
      write(copy, note);
    }
  }

  @GuardedBy("this")
  private boolean lend(long copy, byte[] note) {
    if (lent.size() == MOST_REUSABLE) {
      return false;
    }
    Reusable next = idle.isEmpty() ? make() : idle.pop();
    countIdle();
    try {
      next.file.write(0, note);
      Disk.rename(next.idleName, directory.note(copy));
      lent.put(copy, next);
      return true;
    } catch (FsException e) {
      // Someone may have cleared the cache. A plain write says what is wrong, if anything is.
      next.file.close();
      Disk.delete(next.idleName);
      return false;
    }
  }

  @GuardedBy("this")
  private Reusable make() {
    Path name = directory.file("note" + made++ + Disk.PARTIAL);
    return new Reusable(Fd.open(name, Posix.O_WRONLY | Posix.O_CREAT), name);
  }

  /** Writes over the start of the note, which is atomic against a kill. */
  public synchronized void write(long copy, byte[] note) {
    Reusable own = lent.get(copy);
    if (own != null && note.length <= Blocks.PAGE) {
      own.file.write(0, note);
      return;
    }
    stopReusing(copy);
    try (Fd file = directory.openNote(copy)) {
      file.write(0, note);
    }
  }

  /** Replaces the note by one that outlasts a power loss. */
  public void writeDurably(long copy, byte[] note) {
    stopReusing(copy);
    Disk.replace(directory.note(copy), note, true);
  }

  private synchronized void stopReusing(long copy) {
    Reusable own = lent.remove(copy);
    if (own != null) {
      own.file.close();
    }
  }

  synchronized void delete(long copy) {
    Reusable own = lent.remove(copy);
    if (own != null) {
      try {
        Disk.rename(directory.note(copy), own.idleName);
        idle.push(own);
        countIdle();
        return;
      } catch (FsException e) {
        own.file.close();
      }
    }
    Disk.delete(directory.note(copy));
  }

  @GuardedBy("this")
  private void countIdle() {
    idleBytes = (long) idle.size() * Blocks.PAGE;
  }

  /** The room of the files that are no one's note. */
  long idleBytes() {
    return idleBytes;
  }

  @Override
  public synchronized void close() {
    lent.values().forEach(each -> each.file.close());
    lent.clear();
    while (!idle.isEmpty()) {
      Reusable next = idle.pop();
      next.file.close();
      Disk.delete(next.idleName);
    }
    countIdle();
  }
}
