package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.PinShortfall;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.TreeFetcher;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.pin.Pins;
import dev.larder.proxy.metadata.ExtrasFetcher;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Brings whole trees into the cache, keeps the pinned ones there, and evicts on request. */
public final class Warmer {
  /** Hears the files and bytes done, and their totals. */
  public interface Listener {
    void update(long filesDone, long filesTotal, long bytesDone, long bytesTotal);
  }

  private final Remote remote;
  private final FileCache cache;
  private final InodeTable inodes;
  private final KernelPages pages;
  private final Views views;
  private final TreeWalker walker;
  private final TreeFetcher fetcher;
  private final Pins pins;

  Warmer(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      InodeTable inodes,
      KernelPages pages,
      Views views,
      TreeWalker walker,
      TreeFetcher fetcher,
      ExtrasFetcher extras) {
    this.remote = remote;
    this.cache = cache;
    this.inodes = inodes;
    this.pages = pages;
    this.views = views;
    this.walker = walker;
    this.fetcher = fetcher;
    pins = new Pins(remote, metadata, cache, walker, fetcher, extras);
  }

  /** Reads the pins, and returns the files that they last covered. */
  Set<Long> loadPins() {
    return pins.load();
  }

  public void prefetch(RemotePath path, Listener listener) {
    remote.awaitEarlierChanges();
    Map<Ref, Attr> files = walker.filesBelow(path);
    List<Attr> unpinned = files.values().stream().filter(it -> !cache.isPinned(it.id())).toList();
    Pins.requireRoom(
        path, "it needs", unpinned, cache.pinnableBytes() - cache.pinnedBytes(), cache);
    fetcher.fetch(files, listener::update);
  }

  public void pin(RemotePath path, Listener listener) {
    pin(PinnedPath.whole(path), listener);
  }

  public void pin(PinnedPath pin, Listener listener) {
    pins.add(pin, listener::update);
  }

  public void unpin(RemotePath path) {
    pins.remove(path);
  }

  /** Returns the bytes freed. Pinned files stay. */
  public long evict(RemotePath path) {
    remote.awaitEarlierChanges();
    views.awaitLateReleases();
    long freed = 0;
    for (Ref file : walker.filesBelow(path).keySet()) {
      Inode inode = inodes.find(file.id());
      if (!cache.isPinned(file.id()) && (inode == null || views.count(inode) == 0)) {
        freed += cache.evict(file.id());
        if (inode != null) {
          pages.evict(inode);
        }
      }
    }
    return freed;
  }

  /** It does not wait for a pin that is being fetched. */
  public List<RemotePath> pinnedPaths() {
    return pins().stream().map(PinnedPath::path).toList();
  }

  public List<PinnedPath> pins() {
    return pins.list();
  }

  public PinShortfall shortfall() {
    return pins.shortfall();
  }

  public CacheUse useOf(RemotePath path) {
    return useOf(PinnedPath.whole(path));
  }

  public CacheUse useOf(PinnedPath pin) {
    Collection<Attr> files = pins.filesOf(pin);
    return new CacheUse(
        files.size(),
        files.stream().mapToLong(Attr::size).sum(),
        files.stream().filter(fetcher::isCached).count(),
        files.stream().filter(file -> cache.isPinned(file.id())).count(),
        files.stream().filter(file -> !cache.isPinned(file.id()) && isBusy(file)).count());
  }

  private boolean isBusy(Attr file) {
    Inode inode = inodes.find(file.id());
    return inode != null && views.count(inode) > 0;
  }

  /** Follows changes under the pinned paths. Cheap if there have been none. */
  public void refreshPins() {
    pins.refresh();
  }
}
