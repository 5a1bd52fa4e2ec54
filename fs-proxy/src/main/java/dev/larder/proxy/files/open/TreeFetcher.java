package dev.larder.proxy.files.open;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ref;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.read.Prefetcher;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.LongConsumer;

/** Brings many whole files into the cache: the small ones in batches, the others through views. */
public final class TreeFetcher {
  /** Hears the files and bytes done, and their totals. */
  public interface Listener {
    void update(long filesDone, long filesTotal, long bytesDone, long bytesTotal);
  }

  private static final int SMALL_FILES_AT_ONCE = 256;

  private final Remote remote;
  private final FileCache cache;
  private final InodeTable inodes;
  private final Views views;
  private final ViewOpener viewOpener;
  private final Prefetcher prefetcher;

  public TreeFetcher(
      Remote remote,
      FileCache cache,
      InodeTable inodes,
      Views views,
      ViewOpener viewOpener,
      Prefetcher prefetcher) {
    this.remote = remote;
    this.cache = cache;
    this.inodes = inodes;
    this.views = views;
    this.viewOpener = viewOpener;
    this.prefetcher = prefetcher;
  }

  public void fetch(Map<Ref, Attr> files, Listener listener) {
    long totalBytes = files.values().stream().mapToLong(Attr::size).sum();
    List<Map.Entry<Ref, Attr>> all = List.copyOf(files.entrySet());
    long bytes = 0;
    listener.update(0, all.size(), 0, totalBytes);
    for (int i = 0; i < all.size(); i++) {
      if (i % SMALL_FILES_AT_ONCE == 0) {
        Map<Ref, Attr> small = new LinkedHashMap<>();
        all.subList(i, Math.min(all.size(), i + SMALL_FILES_AT_ONCE)).stream()
            .filter(file -> prefetcher.isWanted(file.getValue()))
            .forEach(file -> small.put(file.getKey(), file.getValue()));
        remote.await(prefetcher.fetch(small, Urgency.READ));
      }
      Attr attr = all.get(i).getValue();
      long filesDone = i;
      long before = bytes;
      if (!prefetcher.isCached(attr)) {
        fetchWhole(
            all.get(i).getKey(),
            attr,
            done ->
                listener.update(
                    filesDone, all.size(), before + Math.min(done, attr.size()), totalBytes));
      }
      bytes += attr.size();
      listener.update(i + 1L, all.size(), bytes, totalBytes);
    }
  }

  private void fetchWhole(Ref ref, Attr attr, LongConsumer progress) {
    Inode inode = inodes.retain(attr, ref.path());
    try {
      View view;
      try (Held opening = Signals.lock(inode.opening)) {
        view = viewOpener.acquire(inode, ViewOpener.Purpose.READ);
      }
      try {
        for (long block = view.copy.nextMissing(0);
            block >= 0;
            block = view.copy.nextMissing(block)) {
          view.download().fillBehind();
          if (view.download().fetch(block) != null) {
            throw cache.full();
          }
          progress.accept(block * Blocks.SIZE);
        }
      } finally {
        views.release(view);
      }
    } finally {
      inodes.release(inode);
    }
  }
}
