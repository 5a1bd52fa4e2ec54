package dev.larder.protocol;

/** The bits of {@code st_mode}. */
public final class Mode {
  public static final int TYPE = 0170000;
  public static final int SYMLINK = 0120000;
  public static final int FILE = 0100000;
  public static final int BLOCK_DEVICE = 060000;
  public static final int DIRECTORY = 040000;
  public static final int CHARACTER_DEVICE = 020000;
  public static final int SETUID = 04000;
  public static final int SETGID = 02000;
  public static final int PERMISSIONS = 07777;

  private Mode() {}

  public static boolean is(int mode, int type) {
    return (mode & TYPE) == type;
  }
}
