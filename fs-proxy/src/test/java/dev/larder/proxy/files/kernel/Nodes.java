package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.InodeTable;

/** Nodes for unit tests, outside any table. */
final class Nodes {
  private Nodes() {}

  static KernelInode file(long id) {
    Ref ref = new Ref(id, RemotePath.ROOT.child(Name.of("f" + id)));
    return new KernelInode(id, InodeTable.standIn(ref, Version.NONE, 0, false), Version.NONE);
  }
}
