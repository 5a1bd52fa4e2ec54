package dev.larder.protocol;

/** Linux error numbers. They cross the wire unchanged. */
public final class Errno {
  public static final int EPERM = 1;
  public static final int ENOENT = 2;
  public static final int EINTR = 4;
  public static final int EIO = 5;
  public static final int ENXIO = 6;
  public static final int EBADF = 9;
  public static final int EAGAIN = 11;
  public static final int ENOMEM = 12;
  public static final int EACCES = 13;
  public static final int EBUSY = 16;
  public static final int EEXIST = 17;
  public static final int EXDEV = 18;
  public static final int ENODEV = 19;
  public static final int ENOTDIR = 20;
  public static final int EISDIR = 21;
  public static final int EINVAL = 22;
  public static final int EMFILE = 24;
  public static final int EFBIG = 27;
  public static final int ENOSPC = 28;
  public static final int EROFS = 30;
  public static final int ERANGE = 34;
  public static final int ENAMETOOLONG = 36;
  public static final int ENOLCK = 37;
  public static final int ENOTEMPTY = 39;
  public static final int ENODATA = 61;
  public static final int EPROTO = 71;
  public static final int EOPNOTSUPP = 95;
  public static final int EUSERS = 87;
  public static final int ECONNABORTED = 103;
  public static final int ENOTCONN = 107;
  public static final int EHOSTDOWN = 112;
  public static final int ESTALE = 116;
  public static final int EDQUOT = 122;
  public static final int EKEYREJECTED = 129;

  private Errno() {}

  /** A peer's number, or {@link #EIO} if the kernel would not take it as an errno. */
  public static int orEio(int number) {
    return number > 0 && number < 512 ? number : EIO;
  }
}
