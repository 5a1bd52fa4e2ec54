package dev.larder.proxy.files;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.proxy.files.commit.Rename;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * What programs last read under each name that they have not changed since. A file that they rename
 * over it was probably made from that, as by {@code sed -i}, whatever the mount has heard
 * meanwhile.
 */
final class ReadVersions {
  private static final int MOST = 8192;

  private final InodeTable inodes;
  private final Handles handles;

  /** The one that was read longest ago comes first. */
  @GuardedBy("this")
  private final Map<DirEntry, Rename.Read> read = new LinkedHashMap<>(16, 0.75f, true);

  ReadVersions(InodeTable inodes, Handles handles) {
    this.inodes = inodes;
    this.handles = handles;
  }

  void opened(Handle handle) {
    DirEntry entry = inodes.entryOf(handle.node().inode());
    ViewState view = handle.node().view();
    if (entry == null || view == null) {
      return;
    }
    if (handles.hasWriters(handle.node())) {
      forget(entry);
    } else {
      put(
          entry,
          new Rename.Read(inodes.shown(view).withVersion(view.base(), false), view.inode.id()));
    }
  }

  private synchronized void put(DirEntry entry, Rename.Read file) {
    read.put(entry, file);
    if (read.size() > MOST) {
      read.remove(read.keySet().iterator().next());
    }
  }

  synchronized void forget(DirEntry entry) {
    read.remove(entry);
  }

  synchronized Rename.@Nullable Read at(DirEntry entry) {
    return read.get(entry);
  }
}
