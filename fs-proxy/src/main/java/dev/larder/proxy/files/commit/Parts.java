package dev.larder.proxy.files.commit;

import dev.larder.protocol.journal.Place;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeExtras;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.kernel.KernelNames;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;

/** What each kind of change works with. */
public record Parts(
    Remote remote,
    Metadata metadata,
    FileCache cache,
    InodeTable inodes,
    InodeExtras extras,
    DeferredFiles deferred,
    KernelNames names,
    Views views,
    DeferredCreates creates,
    WriteBack writeBack) {

  Overlay overlay() {
    return inodes.overlay;
  }

  /** Where a change of the file's attributes finds it. */
  Place placeOf(Inode inode) {
    DirEntry entry = inodes.entryOf(inode);
    return entry == null ? Place.NONE : overlay().placeOf(entry);
  }
}
