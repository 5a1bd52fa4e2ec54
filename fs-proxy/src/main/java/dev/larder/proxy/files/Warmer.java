package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayDeque;
import java.util.Collection;
import java.util.Deque;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.LongConsumer;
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
  private static final int SMALL_FILES_AT_ONCE = 256;
  private static final long UNLEASED_REFRESH_MILLIS = 30_000;

  private final Core core;
  private final Views views;
  private final Prefetcher prefetcher;

  // Guarded by this.
  private Pins pins = new Pins(List.of(), List.of());
  private long seenChanges = -1;
  private long seenEpoch;
  private long lastRefresh;
  private boolean warned;

  Warmer(Core core, Views views, Prefetcher prefetcher) {
    this.core = core;
    this.views = views;
    this.prefetcher = prefetcher;
  }

  /** Reads the pins, and returns the files that they last covered. */
  synchronized Set<Long> loadPins() {
    pins = Sealed.read(Pins.class, core.cache.directory().file(FILE)).orElse(pins);
    return Set.copyOf(pins.files);
  }

  public void prefetch(RemotePath path, Listener listener) {
    Map<Ref, Attr> files = filesBelow(List.of(path), true);
    requireRoom(path, files, core.cache.pinnableBytes() - core.cache.pinnedBytes(), true);
    fetch(files, listener);
  }

  public synchronized void pin(RemotePath path, Listener listener) {
    Map<Ref, Attr> added = filesBelow(List.of(path), true);
    Set<RemotePath> paths = new LinkedHashSet<>(pins.paths);
    paths.add(path);
    Map<Ref, Attr> all = filesBelow(paths, false);
    requireRoom(path, all, core.cache.pinnableBytes(), false);
    Pins before = pins;
    save(paths, all);
    try {
      fetch(added, listener);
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
    save(rest, filesBelow(rest, false));
  }

  /** Returns the bytes freed. Pinned files stay. */
  public long evict(RemotePath path) {
    long freed = 0;
    for (Ref file : filesBelow(List.of(path), true).keySet()) {
      if (!core.cache.isPinned(file.id()) && !isOpen(file.id())) {
        freed += core.cache.evict(file.id());
        dropKernelPages(file.id());
      }
    }
    return freed;
  }

  private boolean isOpen(long id) {
    synchronized (core.lock) {
      Inode inode = core.table.inode(id);
      return inode != null && !inode.views.isEmpty();
    }
  }

  private void dropKernelPages(long id) {
    synchronized (core.lock) {
      Inode inode = core.table.inode(id);
      if (inode != null) {
        inode.nodes.forEach(node -> node.version = Version.NONE);
      }
    }
  }

  /** Follows changes under the pinned paths. Cheap if there have been none. */
  public synchronized void refreshPins() {
    long now = Posix.uptimeMillis();
    boolean quiet =
        seenChanges == core.metadata.changes()
            && seenEpoch == core.remote.epoch()
            && now - lastRefresh < UNLEASED_REFRESH_MILLIS;
    if (pins.paths.isEmpty() || quiet || !core.remote.isConnected() || !core.cache.isEnabled()) {
      return;
    }
    seenChanges = core.metadata.changes();
    seenEpoch = core.remote.epoch();
    lastRefresh = now;
    try {
      Map<Ref, Attr> all = filesBelow(pins.paths, false);
      requireRoom(pins.paths.get(0), all, core.cache.pinnableBytes(), false);
      save(pins.paths, all);
      fetch(all, (filesDone, filesTotal, bytesDone, bytesTotal) -> {});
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
      core.cache.setPinned(Set.copyOf(next.files));
      if (!core.cache.store(FILE, Sealed.seal(next), true)) {
        core.cache.setPinned(Set.copyOf(pins.files));
        throw core.cache.full();
      }
      pins = next;
    }
  }

  private void requireRoom(RemotePath path, Map<Ref, Attr> files, long room, boolean besidePins) {
    long needed =
        files.values().stream()
            .filter(attr -> !(besidePins && core.cache.isPinned(attr.id())))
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
              core.cache.limit() / 1048576.0,
              Math.max(0, room) / 1048576.0));
    }
  }

  private Map<Ref, Attr> filesBelow(Collection<RemotePath> paths, boolean mustExist) {
    Map<Ref, Attr> files = new LinkedHashMap<>();
    Set<Long> seen = new HashSet<>();
    Deque<Ref> directories = new ArrayDeque<>();
    BiConsumer<RemotePath, Attr> visit =
        (path, attr) -> {
          if (attr.isFile() && seen.add(attr.id())) {
            files.put(new Ref(attr.id(), path), attr);
          } else if (attr.isDirectory() && seen.add(attr.id())) {
            directories.add(new Ref(attr.id(), path));
          }
        };
    for (RemotePath path : paths) {
      Optional<Attr> found = resolve(path);
      if (found.isEmpty() && mustExist) {
        throw new FsException(Errno.ENOENT, path + " does not exist");
      }
      found.ifPresent(attr -> visit.accept(path, attr));
    }
    while (!directories.isEmpty()) {
      Ref directory = directories.removeFirst();
      List<Listed> names = core.metadata.list(directory.id(), () -> directory);
      prefetcher.listAhead(directory, names);
      for (Listed entry : names) {
        Known known = core.metadata.peek(entry.id());
        Ref ref = new Ref(entry.id(), directory.path().child(entry.name()));
        visit.accept(ref.path(), (known != null ? known : core.metadata.fetchAttr(ref)).attr());
      }
    }
    return files;
  }

  private Optional<Attr> resolve(RemotePath path) {
    Ref step = new Ref(core.rootId(), RemotePath.ROOT);
    Optional<Attr> found =
        Optional.of(
            core.metadata.attr(step.id(), () -> new Ref(core.rootId(), RemotePath.ROOT)).attr());
    for (Name name : path.names()) {
      Ref directory = step;
      found =
          found
              .filter(Attr::isDirectory)
              .flatMap(unused -> core.metadata.lookup(directory.id(), () -> directory, name))
              .map(Known::attr);
      step = new Ref(found.map(Attr::id).orElse(0L), step.path().child(name));
    }
    return found;
  }

  private void fetch(Map<Ref, Attr> files, Listener listener) {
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
        core.remote.await(prefetcher.fetch(small, Urgency.READ));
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
    Inode inode;
    synchronized (core.lock) {
      inode = core.table.inodeFor(attr);
      inode.path = ref.path();
      inode.users++;
    }
    try {
      View view;
      try (Held opening = Signals.lock(inode.opening)) {
        view = views.acquire(inode, Views.Purpose.READ);
      }
      try {
        for (long block = view.copy.nextMissing(0);
            block >= 0;
            block = view.copy.nextMissing(block)) {
          view.download().fillBehind();
          if (view.download().fetch(block) != null) {
            throw core.cache.full();
          }
          progress.accept(block * Blocks.SIZE);
        }
      } finally {
        views.release(view);
      }
    } finally {
      synchronized (core.lock) {
        inode.users--;
        core.table.dropIfUnused(inode);
      }
    }
  }
}
