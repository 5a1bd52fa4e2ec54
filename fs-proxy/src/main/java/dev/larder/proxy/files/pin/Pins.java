package dev.larder.proxy.files.pin;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.cache.DurableCopies;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.PinFile;
import dev.larder.proxy.cache.PinShortfall;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.open.TreeFetcher;
import dev.larder.proxy.metadata.ChangeWatch;
import dev.larder.proxy.metadata.ExtrasFetcher;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps the pinned files, and the names that lead to them, cached, current and on the disk. */
public final class Pins {
  private static final Logger LOG = LoggerFactory.getLogger(Pins.class);
  private static final long UNLEASED_REFRESH_MILLIS = 30_000;

  /**
   * About what a name takes in the cache's lists, which need room again while they are replaced.
   */
  private static final int NAME_BYTES = 256;

  private static final String OUTGROWN =
      "the pins have outgrown the cache: raise --cache-size, or pin again with --exclude or --gitignore";

  private final Remote remote;
  private final Metadata metadata;
  private final FileCache cache;
  private final TreeWalker walker;
  private final TreeFetcher fetcher;
  private final ExtrasFetcher extras;

  // Read without the monitor, which is held while files are fetched.
  private volatile PinFile saved = PinFile.EMPTY;
  private volatile PinShortfall shortfall = PinShortfall.NONE;
  private volatile Map<PinWalk.Source, Object> parsed = Map.of();

  @GuardedBy("this")
  private final DurableCopies durable;

  /** Null if the next refresh must look, whatever has changed. */
  @GuardedBy("this")
  private @Nullable ChangeWatch watch;

  @GuardedBy("this")
  private long seenEpoch;

  @GuardedBy("this")
  private long lastRefresh;

  public Pins(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      TreeWalker walker,
      TreeFetcher fetcher,
      ExtrasFetcher extras) {
    this.remote = remote;
    this.metadata = metadata;
    this.cache = cache;
    this.walker = walker;
    this.fetcher = fetcher;
    this.extras = extras;
    durable = new DurableCopies(cache);
  }

  /** Reads the pins, and returns the files that they last kept. */
  public synchronized Set<Long> load() {
    saved = PinFile.read(cache.directory());
    shortfall = saved.leftOut();
    return Set.copyOf(saved.kept());
  }

  public List<PinnedPath> list() {
    return saved.pins();
  }

  /** As of the last look at the pinned paths. */
  public PinShortfall shortfall() {
    return shortfall;
  }

  /** The files that a pin covers now. */
  public Collection<Attr> filesOf(PinnedPath pin) {
    PinWalk walk = new PinWalk(metadata, walker, fetcher, new ChangeWatch(), parsed, id -> {});
    walk.add(pin, true);
    return walk.files.values();
  }

  /** Returns when the files are on the cache's disk. It replaces an earlier pin of that path. */
  public synchronized void add(PinnedPath pin, TreeFetcher.Listener listener) {
    remote.awaitEarlierChanges();
    PinFile before = saved;
    List<PinnedPath> pins = new ArrayList<>(before.pins());
    int earlier = before.paths().indexOf(pin.path());
    if (earlier < 0) {
      pins.add(pin);
    } else {
      pins.set(earlier, pin);
    }
    watch = null;
    try {
      PinWalk walk = newWalk(new ChangeWatch());
      walk.add(pin, true);
      Map<Ref, Attr> added = new LinkedHashMap<>(walk.files);
      pins.stream().filter(other -> !other.equals(pin)).forEach(other -> walk.add(other, false));
      requireRoom(pin.path(), "the pins would need", walk.files.values(), roomFor(walk), cache);
      adopt(pins, walk, added.keySet().stream().map(Ref::id).collect(Collectors.toSet()));
      fetch(added, walk, listener);
    } catch (RuntimeException e) {
      save(before);
      if (before.pins().isEmpty()) {
        metadata.pinOnly(Set.of());
      }
      throw e;
    }
  }

  /** Removes the pins at and below the path. */
  public synchronized void remove(RemotePath path) {
    List<PinnedPath> rest = list().stream().filter(each -> !each.path().startsWith(path)).toList();
    boolean removesAny = rest.size() < list().size();
    for (PinnedPath above : rest) {
      if (path.startsWith(above.path()) && (above.isWhole() || !removesAny)) {
        throw new FsException(
            Errno.EINVAL, path + " is pinned as part of " + above.path() + ": unpin that");
      }
    }
    if (!removesAny) {
      throw new FsException(
          Errno.EINVAL,
          (path.isRoot()
              ? "nothing is pinned in this mount"
              : path + " is not pinned; 'larder pins' lists what is"));
    }
    watch = null;
    PinWalk walk = newWalk(new ChangeWatch());
    rest.forEach(pin -> walk.add(pin, false));
    adopt(rest, walk, Set.of());
  }

  /** Follows changes under the pinned paths. Cheap if there have been none. */
  public synchronized void refresh() {
    long now = remote.clock().millis();
    boolean quiet =
        watch != null
            && !watch.hasChanged()
            && seenEpoch == remote.epoch()
            && now - lastRefresh < UNLEASED_REFRESH_MILLIS;
    if (list().isEmpty()
        || quiet
        || !remote.isConnected()
        || metadata.isOffline()
        || !cache.isEnabled()) {
      return;
    }
    PinWalk walk = newWalk(metadata.newWatch());
    watch = walk.watch;
    seenEpoch = remote.epoch();
    lastRefresh = now;
    Map<Ref, Attr> kept = Map.of();
    try {
      list().forEach(pin -> walk.add(pin, false));
      kept = adopt(list(), walk, Set.of());
      fetch(kept, walk, (filesDone, filesTotal, bytesDone, bytesTotal) -> {});
      report(saved.leftOut());
    } catch (FsException e) {
      reportFailure(kept.values().stream().filter(file -> !fetcher.isCached(file)).toList(), e);
    }
  }

  private void reportFailure(List<Attr> missing, FsException cause) {
    // A file that has just changed starts another refresh, and so does the next link.
    if (cause.is(Errno.ESTALE) || (missing.isEmpty() && Remote.isUnanswered(cause))) {
      return;
    }
    PinShortfall leftOut = saved.leftOut();
    report(
        new PinShortfall(
            leftOut.files() + missing.size(),
            leftOut.bytes() + missing.stream().mapToLong(Attr::size).sum(),
            leftOut.files() > 0 ? leftOut.reason() : String.valueOf(cause.getMessage())));
  }

  private void report(PinShortfall next) {
    if (shortfall.reason().isEmpty() && !next.reason().isEmpty()) {
      LOG.warn("pinned files are not all cached: {}", next.reason());
    }
    shortfall = next;
  }

  private PinWalk newWalk(ChangeWatch changes) {
    return new PinWalk(metadata, walker, fetcher, changes, parsed, metadata::pin);
  }

  /** Makes these the pins, and returns the files that fit. */
  @GuardedBy("this")
  private Map<Ref, Attr> adopt(List<PinnedPath> pins, PinWalk walk, Set<Long> justPinned) {
    Seniority.Choice choice =
        Seniority.choose(walk.files, saved.ranks(), justPinned, roomFor(walk));
    List<Attr> leftOut = choice.leftOut();
    save(
        new PinFile(
            List.copyOf(pins),
            choice.kept().keySet().stream().map(Ref::id).toList(),
            choice.ranks(),
            leftOut.isEmpty()
                ? PinShortfall.NONE
                : new PinShortfall(
                    leftOut.size(), leftOut.stream().mapToLong(Attr::size).sum(), OUTGROWN)));
    metadata.pinOnly(walk.names);
    parsed = Map.copyOf(walk.parsed);
    return choice.kept();
  }

  // Unsent work that takes room for a while must not cost a file that is cached its pin.
  private long roomFor(PinWalk walk) {
    long free = cache.pinnableBytes() - (long) NAME_BYTES * walk.names.size();
    return Math.max(free, Math.min(cache.pinnedBytes(), cache.limit() - cache.limit() / 8));
  }

  @GuardedBy("this")
  private void fetch(Map<Ref, Attr> files, PinWalk walk, TreeFetcher.Listener listener) {
    try {
      fetchMakingRoom(files, listener);
    } finally {
      durable.sync(saved.kept());
      extras.fetchBelow(saved.paths(), walk.names::contains);
    }
  }

  private void fetchMakingRoom(Map<Ref, Attr> files, TreeFetcher.Listener listener) {
    try {
      fetcher.fetch(files, listener);
    } catch (FsException e) {
      if (!e.is(Errno.ENOSPC)) {
        throw e;
      }
      // An outdated copy saves bytes on the wire, but only if its successor fits beside it.
      files.values().stream()
          .filter(file -> !fetcher.isCached(file))
          .forEach(file -> cache.evictIfIdle(file.id()));
      fetcher.fetch(files, listener);
    }
  }

  @GuardedBy("this")
  private void save(PinFile next) {
    if (!next.equals(saved)) {
      cache.setPinned(Set.copyOf(next.kept()));
      if (!next.store(cache)) {
        cache.setPinned(Set.copyOf(saved.kept()));
        throw cache.full();
      }
      boolean isNews = !next.leftOut().equals(saved.leftOut()) || !next.pins().equals(list());
      saved = next;
      if (isNews) {
        report(next.leftOut());
      }
    }
  }

  /** Throws ENOSPC, with the sizes, unless the files fit into the room. */
  public static void requireRoom(
      RemotePath path, String need, Collection<Attr> files, long room, FileCache cache) {
    long needed = Seniority.roomFor(files);
    if (needed > room) {
      throw new FsException(
          Errno.ENOSPC,
          String.format(
              Locale.ROOT,
              "%s does not fit: %s %.1f MiB, and the cache of %.1f MiB has room for %.1f MiB; raise --cache-size",
              path,
              need,
              needed / 1048576.0,
              cache.limit() / 1048576.0,
              Math.max(0, room) / 1048576.0));
    }
  }
}
