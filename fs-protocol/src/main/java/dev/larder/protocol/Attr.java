package dev.larder.protocol;

/**
 * What {@code stat} says of a file. Times are nanoseconds since 1970.
 *
 * @param id tells the file from every other of the export, also from an earlier one with its inode
 *     number
 * @param device the number of a device node. For a directory with a default ACL it is {@code 01000
 *     | p}, where p is the nine permission bits that the ACL allows a new file; a mount then sends
 *     {@code requested & p} as a new file's mode, in place of applying the umask. Otherwise it is
 *     0. A file or directory may also have {@link Rights} here, and a file the mark of {@link
 *     Unclosed}.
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
