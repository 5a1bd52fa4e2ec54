package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;

/** What all the parts of one filesystem share. */
final class Core {
  final Remote remote;
  final Metadata metadata;
  final FileCache cache;
  final Kernel kernel;
  final Options options;
  final NodeTable table;
  final Object lock;
  final Owners owners;
  final ServedPages servedPages;
  final Retries retries = new Retries();
  final Processes processes = new Processes();
  final Counters counters = new Counters();

  /** Blocks that all downloads together have asked for ahead of their readers. */
  final AtomicInteger blocksAhead = new AtomicInteger();

  /** Whether any lock is held on this mount. */
  volatile boolean holdsLocks;

  private final Supplier<Reply.Welcome> server;
  private final AtomicLong numbers = new AtomicLong();

  Core(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      Kernel kernel,
      Options options,
      Supplier<Reply.Welcome> server) {
    this.remote = remote;
    this.metadata = metadata;
    this.cache = cache;
    this.kernel = kernel;
    this.options = options;
    this.server = server;
    table = new NodeTable(metadata, cache, kernel, options, remote.workers());
    lock = table.lock;
    owners = new Owners(server);
    servedPages = new ServedPages(cache.directory(), remote.workers());
  }

  /** A number for a handle, a hold, a stage or an unborn file. */
  long nextNumber() {
    return numbers.incrementAndGet();
  }

  long rootId() {
    return server.get().root();
  }

  Ref ref(Inode inode) {
    synchronized (lock) {
      return table.ref(inode);
    }
  }

  Inode inodeOf(long node) {
    synchronized (lock) {
      return table.node(node).inode;
    }
  }

  /** The inode's current attributes, without what is unpublished. */
  Known attr(Inode inode) {
    synchronized (lock) {
      if (inode.isUnborn() || inode.deletedHere) {
        return new Known(inode.last, 0, 0);
      }
    }
    return metadata.attr(inode.id, () -> ref(inode));
  }

  void requireWritable() {
    if (options.readOnly() || server.get().readOnly()) {
      throw new FsException(Errno.EROFS, "this mount is read-only");
    }
  }
}
