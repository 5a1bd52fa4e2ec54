package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.TreeFetcher;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.metadata.ChangeWatch;
import dev.larder.proxy.metadata.ExtrasFetcher;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Brings whole trees into the cache, keeps the pinned ones there, and evicts on request. */
public final class Warmer {
  /** Hears the files and bytes done, and their totals. */
  public interface Listener {
    void update(long filesDone, long filesTotal, long bytesDone, long bytesTotal);
  }

  /** The ids protect the files from the first moment, before the paths can be walked. */
  private record Pins(List<RemotePath> paths, List<Long> files) {}

  private static final Logger LOG = LoggerFactory.getLogger(Warmer.class);
  private static final String FILE = "pins";

  private static final long UNLEASED_REFRESH_MILLIS = 30_000;

  private final Remote remote;
  private final Metadata metadata;
  private final FileCache cache;
  private final InodeTable inodes;
  private final KernelPages pages;
  private final Views views;
  private final TreeWalker walker;
  private final TreeFetcher fetcher;
  private final ExtrasFetcher extras;

  // Changed only under this.
  private volatile Pins pins = new Pins(List.of(), List.of());
  private @Nullable ChangeWatch watch;
  private long seenEpoch;
  private long lastRefresh;
  private boolean warned;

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
    this.metadata = metadata;
    this.cache = cache;
    this.inodes = inodes;
    this.pages = pages;
    this.views = views;
    this.walker = walker;
    this.fetcher = fetcher;
    this.extras = extras;
  }

  /** Reads the pins, and returns the files that they last covered. */
  synchronized Set<Long> loadPins() {
    pins = Sealed.read(Pins.class, cache.directory().file(FILE)).orElse(pins);
    return Set.copyOf(pins.files);
  }

  public void prefetch(RemotePath path, Listener listener) {
    remote.awaitEarlierChanges();
    Map<Ref, Attr> files = walker.filesBelow(List.of(path), true);
    requireRoom(path, files, cache.pinnableBytes() - cache.pinnedBytes(), true);
    fetcher.fetch(files, listener::update);
  }

  public synchronized void pin(RemotePath path, Listener listener) {
    remote.awaitEarlierChanges();
    Map<Ref, Attr> added = walker.filesBelow(List.of(path), true);
    Set<RemotePath> paths = new LinkedHashSet<>(pins.paths);
    paths.add(path);
    Map<Ref, Attr> all = walker.filesBelow(paths, false);
    requireRoom(path, all, cache.pinnableBytes(), false);
    Pins before = pins;
    save(paths, all);
    try {
      fetcher.fetch(added, listener::update);
      extras.fetchBelow(List.of(path));
    } catch (RuntimeException e) {
      save(before);
      throw e;
    }
  }

  public synchronized void unpin(RemotePath path) {
    List<RemotePath> rest = pins.paths.stream().filter(each -> !each.startsWith(path)).toList();
    for (RemotePath above : rest) {
      if (path.startsWith(above)) {
        throw new FsException(
            Errno.EINVAL, path + " is pinned as part of " + above + ": unpin that");
      }
    }
    if (rest.size() == pins.paths.size()) {
      throw new FsException(
          Errno.EINVAL,
          (path.isRoot()
              ? "nothing is pinned in this mount"
              : path + " is not pinned; 'larder pins' lists what is"));
    }
    save(rest, walker.filesBelow(rest, false));
  }

  /** Returns the bytes freed. Pinned files stay. */
  public long evict(RemotePath path) {
    remote.awaitEarlierChanges();
    views.awaitLateReleases();
    long freed = 0;
    for (Ref file : walker.filesBelow(List.of(path), true).keySet()) {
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
    return pins.paths;
  }

  public CacheUse useOf(RemotePath path) {
    Collection<Attr> files = walker.filesBelow(List.of(path), true).values();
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
  public synchronized void refreshPins() {
    long now = remote.clock().millis();
    boolean quiet =
        watch != null
            && !watch.hasChanged()
            && seenEpoch == remote.epoch()
            && now - lastRefresh < UNLEASED_REFRESH_MILLIS;
    if (pins.paths.isEmpty()
        || quiet
        || !remote.isConnected()
        || metadata.isOffline()
        || !cache.isEnabled()) {
      return;
    }
    ChangeWatch changes = metadata.newWatch();
    watch = changes;
    seenEpoch = remote.epoch();
    lastRefresh = now;
    try {
      Map<Ref, Attr> all = walker.filesBelow(pins.paths, false, changes);
      requireRoom(pins.paths.get(0), all, cache.pinnableBytes(), false);
      save(pins.paths, all);
      extras.fetchBelow(pins.paths);
      fetcher.fetch(all, (filesDone, filesTotal, bytesDone, bytesTotal) -> {});
      warned = false;
    } catch (FsException e) {
      if (!warned && !Remote.isUnanswered(e) && !e.is(Errno.ESTALE)) {
        warned = true;
        LOG.warn("pinned files are not all cached: {}", e.getMessage());
      }
    }
  }

  private void save(Collection<RemotePath> paths, Map<Ref, Attr> files) {
    save(new Pins(List.copyOf(paths), files.keySet().stream().map(Ref::id).toList()));
  }

  private void save(Pins next) {
    if (!next.equals(pins)) {
      cache.setPinned(Set.copyOf(next.files));
      if (!cache.store(FILE, Sealed.seal(next), true)) {
        cache.setPinned(Set.copyOf(pins.files));
        throw cache.full();
      }
      watch = next.paths.equals(pins.paths) ? watch : null;
      pins = next;
    }
  }

  private void requireRoom(RemotePath path, Map<Ref, Attr> files, long room, boolean besidePins) {
    long needed =
        files.values().stream()
            .filter(attr -> !(besidePins && cache.isPinned(attr.id())))
            .mapToLong(attr -> Copy.roomFor(Math.min(attr.size(), attr.sectors() * 512)))
            .sum();
    if (needed > room) {
      throw new FsException(
          Errno.ENOSPC,
          String.format(
              Locale.ROOT,
              "%s does not fit: %s %.1f MiB, and the cache of %.1f MiB has room for %.1f MiB; raise --cache-size",
              path,
              besidePins ? "it needs" : "the pins would need",
              needed / 1048576.0,
              cache.limit() / 1048576.0,
              Math.max(0, room) / 1048576.0));
    }
  }
}
