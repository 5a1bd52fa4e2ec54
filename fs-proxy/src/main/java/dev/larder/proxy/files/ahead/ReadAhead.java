package dev.larder.proxy.files.ahead;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Follows what programs list, look up and open, and fetches ahead of those that walk a tree or pick
 * many files from it. Listings are fetched only for going through directories, and content only for
 * reading files; each keeps to a {@link Window}.
 *
 * <p>Its monitor guards the walks, comes before the metadata's and the cache's, and is never held
 * while the server is asked. Callers hold no lock.
 */
public final class ReadAhead {
  /** A request for listings that is under way. */
  private static final class Arriving {
    final List<Ref> roots;
    final CompletableFuture<Boolean> done = new CompletableFuture<>();

    Arriving(List<Ref> roots) {
      this.roots = roots;
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(ReadAhead.class);

  private static final long MOST_BYTES = 32 << 20;

  public final PathChecks paths;

  private final Remote remote;
  private final Metadata metadata;
  private final FileCache cache;
  private final InodeTable inodes;
  private final Listings listings;
  private final SmallFiles files;
  private final boolean fetchesFiles;

  @GuardedBy("this")
  private final Walks<Walk> walks;

  @GuardedBy("this")
  private long epoch;

  @GuardedBy("this")
  private final List<Arriving> arriving = new ArrayList<>();

  /** The directories that were listed ahead and have not been used, and their numbers of names. */
  private final Map<Long, Integer> guessed =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumSize(Walk.MOST_NAMES)
          .<Long, Integer>build()
          .asMap();

  @SuppressWarnings("GuardedBy") // Walks are made only under the monitor.
  public ReadAhead(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      InodeTable inodes,
      Listings listings,
      SmallFiles files,
      Options options) {
    this.remote = remote;
    this.metadata = metadata;
    this.cache = cache;
    this.inodes = inodes;
    this.listings = listings;
    this.files = files;
    paths = new PathChecks(remote, metadata, inodes);
    fetchesFiles = cache.isEnabled() && !options.validateAlways();
    walks = new Walks<>(() -> new Walk(epoch, metadata, listings, files), Walk::isTooLong);
  }

  /** Call it before a directory is listed. It may wait for that listing, among others. */
  public void beforeListing(int thread, Inode directory) {
    optionally(() -> enter(thread, directory, true));
  }

  /** Call it before a name in the directory is looked up. It may wait for a listing. */
  public void beforeLookup(int thread, Inode directory) {
    optionally(() -> enter(thread, directory, false));
  }

  /** Call it before a file is opened for reading, so that the guesses travel with its request. */
  public void beforeReading(int thread, Inode file) {
    if (fetchesFiles) {
      optionally(() -> open(thread, file));
    }
  }

  // The call itself will meet any error that matters, and may know how to do without the server.
  private void optionally(Runnable step) {
    try {
      if (remote.isConnected()) {
        step.run();
      }
    } catch (FsException e) {
      if (e.is(Errno.EINTR)) {
        throw e;
      }
      LOG.debug("cannot fetch ahead: {}", e.getMessage());
    }
  }

  private void enter(int thread, Inode directory, boolean lists) {
    if (!directory.isOnServer()) {
      return;
    }
    long id = directory.id();
    boolean isMissing = listings.isWanted(id);
    if (!lists && !isMissing && !guessed.containsKey(id)) {
      return;
    }
    List<Ref> way = wayUpFrom(directory);
    if (isMissing) {
      awaitListingsAbove(way.get(0));
      isMissing = listings.isWanted(id);
    }
    synchronized (this) {
      RemotePath path = way.get(0).path();
      Walks.Entry<Walk> walk =
          lists ? walks().of(thread, path, now()) : walks().ofLookup(thread, path, now());
      int names = Objects.requireNonNullElse(guessed.remove(id), 0);
      if (walk == null
          || !walk.state.enter(within(way, walk.scope), lists, isMissing ? 0 : names, isMissing)) {
        return;
      }
      if (isMissing || walk.state.listRequests == 0) {
        listAhead(walk.state);
      }
    }
    if (isMissing) {
      awaitListingsAbove(way.get(0));
      guessed.remove(id);
    }
  }

  /** Waits for the requests under way that may bring this directory. */
  private void awaitListingsAbove(Ref directory) {
    List<CompletableFuture<?>> covering = new ArrayList<>();
    synchronized (this) {
      for (Arriving request : arriving) {
        if (request.roots.stream().anyMatch(root -> directory.path().startsWith(root.path()))) {
          covering.add(request.done);
        }
      }
    }
    covering.forEach(remote::await);
  }

  @GuardedBy("this")
  private void listAhead(Walk walk) {
    int room = (int) walk.names.room(Walk.MOST_NAMES);
    if (room == 0) {
      return;
    }
    Set<Long> asked = new HashSet<>();
    arriving.forEach(request -> request.roots.forEach(root -> asked.add(root.id())));
    List<Ref> roots = walk.nextDirectories(asked::contains);
    if (roots.isEmpty()) {
      return;
    }
    CompletableFuture<Listings.Result> result = listings.fetch(roots, room);
    Arriving request = new Arriving(roots);
    arriving.add(request);
    walk.names.spend(room);
    walk.listRequests++;
    Threads.letRun(result.thenAccept(brought -> listed(walk, request, room, brought)));
  }

  private synchronized void listed(Walk walk, Arriving request, int room, Listings.Result result) {
    try {
      guessed.putAll(result.listed());
    } finally {
      arriving.remove(request);
      request.done.complete(true);
    }
    walk.listRequests--;
    walk.names.spend(result.listed().values().stream().mapToLong(count -> count).sum() - room);
    walk.skip(result.skipped());
    if (walk.epoch == remote.epoch()) {
      if (walk.listRequests == 0 && !result.listed().isEmpty()) {
        listAhead(walk);
      }
      fetchAhead(walk);
    }
  }

  private void open(int thread, Inode file) {
    Known known = file.isOnServer() ? metadata.peek(file.id()) : null;
    if (known == null || known.attr().size() > FileBatch.LARGEST_FILE) {
      return;
    }
    boolean wasGuessed = files.isGuess(file.id());
    DirEntry entry = wasGuessed || !files.isCached(known.attr()) ? inodes.entryOf(file) : null;
    if (entry == null || !entry.directory().isOnServer()) {
      return;
    }
    List<Ref> way = wayUpFrom(entry.directory());
    Listed name = new Listed(entry.name(), file.id(), Mode.FILE);
    synchronized (this) {
      Walks.Entry<Walk> walk = walks().of(thread, way.get(0).path(), now());
      List<Ref> inScope = within(way, walk.scope);
      long size = known.attr().size();
      if (walk.state.open(thread, inScope, name, size, wasGuessed, mostBytes(), now())) {
        fetchAhead(walk.state);
      }
    }
  }

  @GuardedBy("this")
  private void fetchAhead(Walk walk) {
    long limit = mostBytes();
    long largest = Math.min(files.largest(), limit / 2);
    while (walk.fileRequests < FileBatch.AT_ONCE && walk.bytes.room(limit) > 0) {
      FileBatch batch = walk.nextFiles(walk.bytes.room(limit), largest, now());
      if (batch.files().isEmpty()) {
        return;
      }
      CompletableFuture<?> done = files.fetch(batch, Urgency.GUESS);
      walk.bytes.spend(batch.bytes());
      walk.fileRequests++;
      Threads.letRun(done.thenRun(() -> fetched(walk)));
    }
  }

  private synchronized void fetched(Walk walk) {
    walk.fileRequests--;
    if (walk.epoch == remote.epoch()) {
      fetchAhead(walk);
    }
  }

  // What was listed or guessed over an earlier link says nothing about this one.
  @GuardedBy("this")
  private Walks<Walk> walks() {
    long now = remote.epoch();
    if (epoch != now) {
      epoch = now;
      walks.clear();
    }
    return walks;
  }

  private long mostBytes() {
    return Math.min(MOST_BYTES, cache.roomForGuesses());
  }

  private long now() {
    return remote.clock().millis();
  }

  /** The directory, and then each one above it. */
  private List<Ref> wayUpFrom(Inode directory) {
    List<Ref> way = new ArrayList<>(List.of(inodes.ref(directory)));
    RemotePath path = way.get(0).path();
    for (Inode above = inodes.parentOf(directory);
        above != null && above.isOnServer() && !path.isRoot();
        above = inodes.parentOf(above)) {
      path = path.parent();
      way.add(new Ref(above.id(), path));
    }
    return way;
  }

  private static List<Ref> within(List<Ref> way, RemotePath scope) {
    int levels = way.get(0).path().names().size() - scope.names().size() + 1;
    return way.subList(0, Math.min(way.size(), levels));
  }
}
