package dev.larder.protocol;

/** Attributes to set. Each is {@link #KEEP} or {@link #KEEP_TIME} where it stays as it is. */
public record AttrChange(int mode, int uid, int gid, long atime, long mtime) {
  public static final int KEEP = -1;
  public static final long KEEP_TIME = Long.MIN_VALUE;
  public static final AttrChange NONE = new AttrChange(KEEP, KEEP, KEEP, KEEP_TIME, KEEP_TIME);

  public static AttrChange ofMode(int mode) {
    return new AttrChange(mode & Mode.PERMISSIONS, KEEP, KEEP, KEEP_TIME, KEEP_TIME);
  }

  public static AttrChange ofOwner(int uid, int gid) {
    return new AttrChange(KEEP, uid, gid, KEEP_TIME, KEEP_TIME);
  }

  public static AttrChange ofTimes(long atime, long mtime) {
    return new AttrChange(KEEP, KEEP, KEEP, atime, mtime);
  }

  public boolean changesOwner() {
    return uid != KEEP || gid != KEEP;
  }

  public boolean changesTimes() {
    return atime != KEEP_TIME || mtime != KEEP_TIME;
  }

  public boolean isEmpty() {
    return mode == KEEP && !changesOwner() && !changesTimes();
  }

  /** This change followed by a later one. */
  public AttrChange then(AttrChange later) {
    return new AttrChange(
        later.mode == KEEP ? mode : later.mode,
        later.uid == KEEP ? uid : later.uid,
        later.gid == KEEP ? gid : later.gid,
        later.atime == KEEP_TIME ? atime : later.atime,
        later.mtime == KEEP_TIME ? mtime : later.mtime);
  }

  /** This change without the mode, user or group where the other sets them. */
  public AttrChange without(AttrChange other) {
    return new AttrChange(
        other.mode == KEEP ? mode : KEEP,
        other.uid == KEEP ? uid : KEEP,
        other.gid == KEEP ? gid : KEEP,
        atime,
        mtime);
  }

  /** This change without the mode, user or group where the file has them already. */
  public AttrChange withoutOwnerAndModeOf(Attr attr) {
    return new AttrChange(
        mode == (attr.mode() & Mode.PERMISSIONS) ? KEEP : mode,
        uid == attr.uid() ? KEEP : uid,
        gid == attr.gid() ? KEEP : gid,
        atime,
        mtime);
  }

  public Attr applyTo(Attr attr) {
    return new Attr(
        attr.id(),
        mode == KEEP ? attr.mode() : (attr.mode() & Mode.TYPE) | mode,
        attr.links(),
        uid == KEEP ? attr.uid() : uid,
        gid == KEEP ? attr.gid() : gid,
        attr.device(),
        attr.size(),
        attr.sectors(),
        atime == KEEP_TIME ? attr.atime() : atime,
        mtime == KEEP_TIME ? attr.mtime() : mtime,
        attr.ctime(),
        attr.version(),
        attr.leased());
  }
}
