package dev.larder.proxy.files.inode;

import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Remote;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.function.Function;

/** Symlinks' targets and xattrs. Each is fetched once for each stamp of an inode that is in use. */
public final class InodeExtras {
  private record Stamped<T>(long stamp, T value) {}

  private final Remote remote;
  private final InodeTable inodes;
  private final Map<Inode, Stamped<byte[]>> targets =
      Collections.synchronizedMap(new java.util.WeakHashMap<>());
  private final Map<Inode, Stamped<List<Reply.Xattr>>> xattrs =
      Collections.synchronizedMap(new java.util.WeakHashMap<>());

  public InodeExtras(Remote remote, InodeTable inodes) {
    this.remote = remote;
    this.inodes = inodes;
  }

  public byte[] target(Inode inode) {
    return get(targets, inode, ref -> remote.call(new Request.ReadLink(ref)).reply().data());
  }

  public List<Reply.Xattr> xattrs(Inode inode) {
    return inode.isOnServer() && (inode.isFile() || inode.isDirectory())
        ? get(xattrs, inode, ref -> remote.call(new Request.GetXattrs(ref)).reply().xattrs())
        : List.of();
  }

  public void forgetXattrs(Inode inode) {
    xattrs.remove(inode);
  }

  private <T> T get(Map<Inode, Stamped<T>> known, Inode inode, Function<Ref, T> fetch) {
    long stamp = inodes.attrOf(inode).attr().version().stamp();
    Stamped<T> last = known.get(inode);
    if (last == null || last.stamp != stamp) {
      if (remote.isDownSinceStart()) {
        // These are not saved for an offline start, and a mere "ls -l" asks for them.
        throw remote.unreachable();
      }
      last = new Stamped<>(stamp, fetch.apply(inodes.ref(inode)));
      known.put(inode, last);
    }
    return last.value;
  }
}
