package dev.larder.proxy.files.inode;

import dev.larder.protocol.Ref;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Symlinks' targets and xattrs. Each is fetched once for each stamp of an inode that is in use. */
public final class InodeExtras {

  private final Remote remote;
  private final InodeTable inodes;

  public InodeExtras(Remote remote, InodeTable inodes) {
    this.remote = remote;
    this.inodes = inodes;
  }

  public byte[] target(Inode inode) {
    Stamped<byte[]> target =
        current(inode.target, inode, ref -> remote.call(new Request.ReadLink(ref)).reply().data());
    inode.target = target;
    return target.value();
  }

  public List<Reply.Xattr> xattrs(Inode inode) {
    Stamped<List<Reply.Xattr>> logged = inode.xattrs;
    if (inode.life() == Inode.Life.LOGGED && logged != null) {
      return logged.value();
    }
    if (!inode.isOnServer() || !(inode.isFile() || inode.isDirectory())) {
      return List.of();
    }
    Stamped<List<Reply.Xattr>> xattrs =
        current(
            inode.xattrs, inode, ref -> remote.call(new Request.GetXattrs(ref)).reply().xattrs());
    inode.xattrs = xattrs;
    return xattrs.value();
  }

  public void forgetXattrs(Inode inode) {
    inode.xattrs = null;
  }

  /**
   * A file that this mount has made in its journal has no xattrs, and the target that it was given.
   */
  static void create(Inode inode, byte[] target) {
    inode.target = new Stamped<>(0, target);
    inode.xattrs = new Stamped<>(0, List.of());
  }

  /**
   * The server has applied all of the file's changes. {@code stamp} is 0 if others' came between.
   */
  static void settle(Inode inode, long stamp) {
    inode.target = restamped(inode.target, stamp);
    inode.xattrs = restamped(inode.xattrs, stamp);
  }

  private static <T> @Nullable Stamped<T> restamped(@Nullable Stamped<T> last, long stamp) {
    return last == null || last.stamp() != 0
        ? last
        : stamp == 0 ? null : new Stamped<>(stamp, last.value());
  }

  private <T> Stamped<T> current(@Nullable Stamped<T> last, Inode inode, Function<Ref, T> fetch) {
    if (last != null && last.stamp() == 0 && (inode.hasLoggedChanges() || inode.isLocalOnly())) {
      return last;
    }
    long stamp = inodes.serverAttrOf(inode).attr().version().stamp();
    if (last != null && last.stamp() == stamp) {
      return last;
    }
    if (remote.isDownSinceStart()) {
      // These are not saved for an offline start, and a mere "ls -l" asks for them.
      throw remote.unreachable();
    }
    return new Stamped<>(stamp, fetch.apply(inodes.ref(inode)));
  }

  /** A change in the journal sets one. Those that the file had must be known by then. */
  static void setXattr(Inode inode, XattrChange change) {
    Stamped<List<Reply.Xattr>> known = inode.xattrs;
    inode.xattrs = known == null ? null : new Stamped<>(0, change.applyTo(known.value()));
  }
}
