package dev.larder.proxy.files.open;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.ahead.FileBatch;
import dev.larder.proxy.files.ahead.SmallFiles;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.LongConsumer;

/** Brings many whole files into the cache: the small ones in batches, the others through views. */
public final class TreeFetcher {
  /** Hears the files and bytes done, and their totals. */
  public interface Listener {
    void update(long filesDone, long filesTotal, long bytesDone, long bytesTotal);
  }

  private final Remote remote;
  private final FileCache cache;
  private final InodeTable inodes;
  private final Views views;
  private final ViewOpener viewOpener;
  private final SmallFiles smallFiles;

  public TreeFetcher(
      Remote remote,
      FileCache cache,
      InodeTable inodes,
      Views views,
      ViewOpener viewOpener,
      SmallFiles smallFiles) {
    this.remote = remote;
    this.cache = cache;
    this.inodes = inodes;
    this.views = views;
    this.viewOpener = viewOpener;
    this.smallFiles = smallFiles;
  }

  /** A file that the server may not read fails it only after the others. */
  public void fetch(Map<Ref, Attr> files, Listener listener) {
    RemotePath denied = null;
    long totalBytes = files.values().stream().mapToLong(Attr::size).sum();
    List<Map.Entry<Ref, Attr>> all = List.copyOf(files.entrySet());
    long bytes = 0;
    int batched = 0;
    listener.update(0, all.size(), 0, totalBytes);
    for (int i = 0; i < all.size(); i++) {
      if (i == batched) {
        batched += fetchSmall(all.subList(i, all.size()));
      }
      Attr attr = all.get(i).getValue();
      long filesDone = i;
      long before = bytes;
      cache.keepGuess(attr.id());
      try {
        if (!smallFiles.isCached(attr)) {
          fetchWhole(
              all.get(i).getKey(),
              attr,
              done ->
                  listener.update(
                      filesDone, all.size(), before + Math.min(done, attr.size()), totalBytes));
        }
      } catch (FsException e) {
        if (!e.is(Errno.EACCES)) {
          throw e;
        }
        denied = all.get(i).getKey().path();
      }
      bytes += attr.size();
      listener.update(i + 1L, all.size(), bytes, totalBytes);
    }
    if (denied != null) {
      throw TreeWalker.unreadable(denied);
    }
  }

  /** Fetches the small ones among the first of these files. Returns how far it has come. */
  private int fetchSmall(List<Map.Entry<Ref, Attr>> files) {
    long largest = smallFiles.largest();
    List<CompletableFuture<?>> batches = new ArrayList<>();
    int next = 0;
    while (next < files.size() && batches.size() < FileBatch.AT_ONCE) {
      FileBatch batch = new FileBatch(FileBatch.BYTES);
      for (; next < files.size(); next++) {
        Attr attr = files.get(next).getValue();
        if (attr.size() <= largest
            && smallFiles.isWanted(attr)
            && !batch.add(files.get(next).getKey(), attr.size())) {
          break;
        }
      }
      batches.add(smallFiles.fetch(batch, Urgency.READ));
    }
    batches.forEach(remote::await);
    return next;
  }

  public boolean isCached(Attr file) {
    return smallFiles.isCached(file);
  }

  /** A file's content. The caller has checked that it fits in memory. */
  public byte[] read(Ref ref, Attr attr) {
    ByteArrayOutputStream content = new ByteArrayOutputStream();
    withView(
        ref,
        attr,
        view -> {
          long size = Math.min(attr.size(), view.copy.size());
          for (long block = 0; block < Blocks.count(size); block++) {
            content.writeBytes(view.block(block));
          }
        });
    return content.toByteArray();
  }

  private void fetchWhole(Ref ref, Attr attr, LongConsumer progress) {
    withView(
        ref,
        attr,
        view -> {
          for (long block = view.copy.nextMissing(0);
              block >= 0;
              block = view.copy.nextMissing(block)) {
            view.download().fetchWhole();
            if (view.download().fetch(block) != null) {
              throw cache.full();
            }
            progress.accept(block * Blocks.SIZE);
          }
        });
  }

  private void withView(Ref ref, Attr attr, Consumer<View> use) {
    Inode inode = inodes.retain(attr, ref.path());
    try {
      View view;
      try (Held opening = Signals.lock(inode.opening)) {
        view = viewOpener.acquire(inode, ViewOpener.Purpose.READ);
      }
      try {
        use.accept(view);
      } finally {
        views.release(view);
      }
    } finally {
      inodes.release(inode);
    }
  }
}
