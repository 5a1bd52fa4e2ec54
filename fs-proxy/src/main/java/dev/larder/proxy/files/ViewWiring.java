package dev.larder.proxy.files;

import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.ahead.Listings;
import dev.larder.proxy.files.ahead.ReadAhead;
import dev.larder.proxy.files.ahead.SmallFiles;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.lock.HeldLocks;
import dev.larder.proxy.files.lock.LockRequests;
import dev.larder.proxy.files.lock.LockWaits;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.Refresher;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.files.write.Drafts;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;

/** Makes the parts that read, write, log and lock open files, for {@link Filesystem}. */
final class ViewWiring {
  final Downloads downloads;
  final Listings listings;
  final SmallFiles smallFiles;
  final ReadAhead readAhead;
  final Views views;
  final ViewOpener opener;
  final Refresher refresher;
  final DeferredCreates creates;
  final WriteBack writeBack;
  final LockRequests lockRequests;
  final Locks locks;

  ViewWiring(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      InodeTable inodes,
      DeferredFiles deferred,
      ViewTable table,
      Handles handles,
      KernelPages pages,
      Counters counters,
      WriteAccess access,
      Options options) {
    HeldLocks held = new HeldLocks();
    downloads = new Downloads(remote, cache, counters);
    listings = new Listings(remote, metadata);
    smallFiles = new SmallFiles(remote, metadata, cache);
    readAhead = new ReadAhead(remote, metadata, cache, inodes, listings, smallFiles, options);
    Drafts drafts = new Drafts(remote, cache, inodes, counters, held::any);
    views = new Views(inodes, table, handles, cache, downloads, drafts);
    opener =
        new ViewOpener(
            views, inodes, metadata, remote, cache, downloads, smallFiles, counters, options);
    refresher = new Refresher(remote, inodes, downloads, handles, pages, views, opener);
    creates = new DeferredCreates(remote, inodes, deferred, views);
    writeBack = new WriteBack(remote, metadata, cache, inodes, views, opener, access::isDenied);
    LockWaits waits = new LockWaits(held, remote.workers());
    lockRequests =
        new LockRequests(remote, inodes, handles, views, held, waits, writeBack.lockKeeping());
    writeBack.use(lockRequests.offline);
    locks = new Locks(handles, pages, views, refresher, creates, held, lockRequests, waits);
  }
}
