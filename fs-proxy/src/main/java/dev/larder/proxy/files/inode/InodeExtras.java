package dev.larder.proxy.files.inode;

import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.metadata.Extras;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;

/**
 * Symlinks' targets and xattrs. Each is fetched once for each stamp of its file. What changes in
 * the journal have set hangs on the inode until the server has them.
 */
public final class InodeExtras {
  private final Remote remote;
  private final InodeTable inodes;
  private final Metadata metadata;
  private final Extras known;

  public InodeExtras(Remote remote, InodeTable inodes, Metadata metadata) {
    this.remote = remote;
    this.inodes = inodes;
    this.metadata = metadata;
    known = metadata.extras();
  }

  public byte[] target(Inode inode) {
    byte[] logged = inode.loggedTarget;
    if (logged != null) {
      return logged;
    }
    long stamp = stampOf(inode);
    return known
        .target(inode.id(), stamp)
        .orElseGet(
            () ->
                orOffline(
                    known.lastTarget(inode.id()),
                    () -> {
                      byte[] target =
                          remote.call(new Request.ReadLink(inodes.ref(inode))).reply().data();
                      known.putTarget(inode.id(), stamp, target);
                      return target;
                    }));
  }

  public List<Reply.Xattr> xattrs(Inode inode) {
    List<Reply.Xattr> logged = inode.loggedXattrs;
    if (logged != null && !inode.isRemoved()) {
      return logged;
    } else if (!inode.isOnServer() || !(inode.isFile() || inode.isDirectory())) {
      return List.of();
    }
    long stamp = stampOf(inode);
    return known
        .xattrs(inode.id(), stamp)
        .orElseGet(
            () ->
                orOffline(
                    known.lastXattrs(inode.id()),
                    () -> {
                      List<Reply.Xattr> all =
                          remote.call(new Request.GetXattrs(inodes.ref(inode))).reply().xattrs();
                      known.putXattrs(inode.id(), stamp, all);
                      return all;
                    }));
  }

  public void forgetXattrs(Inode inode) {
    inode.loggedXattrs = null;
    known.forgetXattrs(inode.id());
  }

  private long stampOf(Inode inode) {
    return inodes.serverAttrOf(inode).attr().version().stamp();
  }

  private <T> T orOffline(Optional<T> last, Supplier<T> fetch) {
    if (remote.isDownSinceStart() && last.isEmpty()) {
      // A mere "ls -l" asks for these, and must not wait for the timeout.
      throw remote.unreachable();
    }
    return metadata.orOffline(last.orElse(null), fetch);
  }
}
