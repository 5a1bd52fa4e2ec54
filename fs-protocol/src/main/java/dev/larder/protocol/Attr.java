package dev.larder.protocol;

/**
 * What {@code stat} says of a file. Times are nanoseconds since 1970.
 *
 * @param id the inode number mixed with its generation, so that a reused inode has a new id
 * @param leased whether the server will report the next change
 */
public record Attr(
    long id,
    int mode,
    int links,
    int uid,
    int gid,
    long device,
    long size,
    long sectors,
    long atime,
    long mtime,
    long ctime,
    Version version,
    boolean leased) {

  public boolean isDirectory() {
    return Mode.is(mode, Mode.DIRECTORY);
  }

  public boolean isFile() {
    return Mode.is(mode, Mode.FILE);
  }

  public Attr withVersion(Version newVersion, boolean newLeased) {
    return new Attr(
        id,
        mode,
        links,
        uid,
        gid,
        device,
        size,
        sectors,
        atime,
        mtime,
        ctime,
        newVersion,
        newLeased);
  }

  public Attr withContent(long newSize, long newSectors, long newMtime) {
    return new Attr(
        id,
        mode,
        links,
        uid,
        gid,
        device,
        newSize,
        newSectors,
        atime,
        newMtime,
        ctime,
        version,
        leased);
  }

  public Attr withIdentity(long newId, int newLinks, long newCtime) {
    return new Attr(
        newId, mode, newLinks, uid, gid, device, size, sectors, atime, mtime, newCtime, version,
        leased);
  }
}
