package dev.larder.protocol.journal;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.Optional;

/**
 * One change of the tree. A file is named by its key: the server's id, or the {@linkplain
 * #isLocalKey number} that the mount gave it if the mount had not heard its id yet. Paths are as
 * they were on the mount, so they are right once all earlier changes have been applied.
 *
 * @param place where the file is, or is made. It is {@link Place#NONE} for the root.
 * @param to the new name of a link or a rename; else {@link Place#NONE}
 * @param replaced what a rename or a create takes its name from
 * @param mode of a new file, with its type
 * @param attrs what to set; for a new file, its owner and times
 * @param detail whatever else the kind needs, as it is stored and sent. Read it only through {@link
 *     #target}, {@link #xattr}, {@link #isOutdated} and {@link #victimsFormerNames}.
 * @param content of a write, or of a new regular file. It covers every byte, unless it is an
 *     append. Its base is not used.
 * @param time when the change was made, by the mount's clock
 */
public record Change(
    Kind kind,
    Expected file,
    Place place,
    Place to,
    Expected replaced,
    int mode,
    AttrChange attrs,
    byte[] detail,
    Optional<Request.Patch> content,
    long time) {

  /** What a change does. */
  public enum Kind {
    /** Makes a regular file, a directory or a symlink. */
    CREATE,
    WRITE,
    SET_ATTRS,
    LINK,
    /** Removes a name. {@link #mode} has the file's type. */
    REMOVE,
    /** {@link #mode} has the file's type. */
    RENAME,
    /** Sets or removes an extended attribute. */
    SET_XATTR
  }

  public static final long FIRST_LOCAL_KEY = 1L << 52;

  private static final byte[] NO_DETAIL = {};
  private static final int OWNER_ALL = 0700;

  /** No server gives an id in this range. */
  public static boolean isLocalKey(long key) {
    return key >= FIRST_LOCAL_KEY && key < 2 * FIRST_LOCAL_KEY;
  }

  /** Whether it is a rename or a link, and so has a {@link #to}. */
  public boolean isMove() {
    return to.directory() != 0;
  }

  /** The name that the change gives to its file, or else the one that it finds it by. */
  public Place newPlace() {
    return isMove() ? to : place;
  }

  /** The file that loses a name by it; {@link Expected#NONE} if none does. */
  public Expected victim() {
    return kind == Kind.REMOVE ? file : replaced;
  }

  /** Whether it sets a directory's mode, on which a server that is not root depends. */
  public boolean setsDirectoryMode() {
    return kind == Kind.SET_ATTRS
        && Mode.is(mode, Mode.DIRECTORY)
        && attrs.mode() != AttrChange.KEEP;
  }

  /** Whether that mode denies the owner something, so that earlier changes in it could now fail. */
  public boolean restrictsDirectory() {
    return setsDirectoryMode() && (attrs.mode() & OWNER_ALL) != OWNER_ALL;
  }

  /**
   * Whether it gives a regular file the mtime of the moment at which it was written or touched, and
   * not one that a program has chosen. A mount sends a chosen one with an atime. The rule holds for
   * merged changes too.
   */
  public boolean hasTimeOfSaving() {
    return Mode.is(mode, Mode.FILE)
        && attrs.mtime() != AttrChange.KEEP_TIME
        && (attrs.atime() == AttrChange.KEEP_TIME || attrs.mtime() == time);
  }

  public Change withAttrs(AttrChange others) {
    return new Change(kind, file, place, to, replaced, mode, others, detail, content, time);
  }

  /** Where a new symlink points; empty for any other change. */
  public byte[] target() {
    return kind == Kind.CREATE && Mode.is(mode, Mode.SYMLINK) ? detail : NO_DETAIL;
  }

  /** What a {@link Kind#SET_XATTR} sets. */
  public XattrChange xattr() {
    return XattrChange.decode(detail);
  }

  /** Whether it is a write to an older version than the one that earlier changes have built on. */
  public boolean isOutdated() {
    return kind == Kind.WRITE && detail.length > 0;
  }

  public Change asOutdated() {
    return withDetail(new byte[] {1});
  }

  /** Names that the {@link #victim} had shortly before, as far as the mount noted them. */
  public List<Name> victimsFormerNames() {
    try {
      return victim().key() == 0 ? List.of() : RemotePath.of(detail).names();
    } catch (FsException notNames) {
      return List.of();
    }
  }

  /** Has no effect on a change without a victim. */
  public Change withVictimsFormerNames(List<Name> names) {
    return victim().key() == 0 ? this : withDetail(new RemotePath(names).bytes());
  }

  private Change withDetail(byte[] bytes) {
    return new Change(kind, file, place, to, replaced, mode, attrs, bytes, content, time);
  }

  public Change withContent(Request.Patch patch) {
    return new Change(
        kind, file, place, to, replaced, mode, attrs, detail, Optional.of(patch), time);
  }
}
