package dev.larder.protocol;

/**
 * The mark, in {@link Attr#device}, of a regular file that a program in the export has written and
 * not closed. Only the notices of direct edits carry it.
 */
public final class Unclosed {
  private static final long BIT = 1L << 36;

  private Unclosed() {}

  public static boolean is(Attr attr) {
    return attr.isFile() && (attr.device() & BIT) != 0;
  }

  public static Attr mark(Attr attr) {
    return !attr.isFile()
        ? attr
        : new Attr(
            attr.id(),
            attr.mode(),
            attr.links(),
            attr.uid(),
            attr.gid(),
            attr.device() | BIT,
            attr.size(),
            attr.sectors(),
            attr.atime(),
            attr.mtime(),
            attr.ctime(),
            attr.version(),
            attr.leased());
  }
}
