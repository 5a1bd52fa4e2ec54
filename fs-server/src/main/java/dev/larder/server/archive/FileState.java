package dev.larder.server.archive;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Stat;

/** A file's attributes at one moment. The id is 0 where it is not known. */
public record FileState(
    long id, int mode, int links, int uid, int gid, long size, long mtime, long ctime) {
  static final FileState UNKNOWN = ofType(0);

  public static FileState of(long id, Stat it) {
    return new FileState(
        id, it.mode(), it.links(), it.uid(), it.gid(), it.size(), it.mtime(), it.ctime());
  }

  static FileState of(Attr it) {
    return new FileState(
        it.id(), it.mode(), it.links(), it.uid(), it.gid(), it.size(), it.mtime(), it.ctime());
  }

  static FileState ofType(int mode) {
    return new FileState(0, mode, 1, -1, -1, 0, 0, 0);
  }

  public boolean isFile() {
    return Mode.is(mode, Mode.FILE);
  }

  public boolean isDirectory() {
    return Mode.is(mode, Mode.DIRECTORY);
  }

  boolean hasTypeOf(FileState other) {
    return Mode.is(mode, other.mode & Mode.TYPE);
  }

  /** Whether a file that had one state and then the other has not been written in between. */
  public boolean hasContentOf(FileState other) {
    return hasTypeOf(other) && (isDirectory() || (size == other.size && mtime == other.mtime));
  }

  public boolean hasAccessOf(FileState other) {
    return mode == other.mode && uid == other.uid && gid == other.gid;
  }

  FileState withTimes(long newMtime, long newCtime) {
    return new FileState(id, mode, links, uid, gid, size, newMtime, newCtime);
  }
}
