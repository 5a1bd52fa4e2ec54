package dev.larder.proxy.files.read;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Fetches ahead of a program that walks a tree: the listings of nearby directories once it has
 * listed two, and small neighbouring files once it has missed several. It only uses free room.
 */
public final class Prefetcher {
  /** What a program has lately done in one directory. */
  private static final class Visit {
    boolean listed;
    boolean reading;
    int misses;
    int siblingsListed;
    long budget = FIRST_BUDGET;
  }

  private static final Logger LOG = LoggerFactory.getLogger(Prefetcher.class);
  private static final int MISSES_AFTER_LISTING = 3;
  private static final int MISSES_WITHOUT_LISTING = 12;
  private static final long FIRST_BUDGET = 2 << 20;
  private static final long LARGEST_BUDGET = 16 << 20;
  private static final int DIRECTORIES_AHEAD = 48;
  private static final long SMALL_DIRECTORY_BYTES = 64 * 1024;

  private final Remote remote;
  private final Metadata metadata;
  private final FileCache cache;
  private final InodeTable inodes;
  private final boolean validateAlways;
  private final Cache<Long, Visit> visits =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumSize(1024)
          .expireAfterAccess(Duration.ofSeconds(20))
          .build();
  private final Map<Long, CompletableFuture<?>> arriving = new ConcurrentHashMap<>();
  private final Semaphore listings = new Semaphore(DIRECTORIES_AHEAD);

  public Prefetcher(
      Remote remote, Metadata metadata, FileCache cache, InodeTable inodes, Options options) {
    this.remote = remote;
    this.metadata = metadata;
    this.cache = cache;
    this.inodes = inodes;
    this.validateAlways = options.validateAlways();
  }

  public void listed(Inode directory, List<Listed> names) {
    Inode parent = inodes.parentOf(directory);
    visits.get(directory.id(), unused -> new Visit()).listed = true;
    Visit above = parent == null ? null : visits.getIfPresent(parent.id());
    if (parent != null && above != null && above.listed) {
      listAhead(inodes.ref(directory), names);
      if (above.siblingsListed++ % (DIRECTORIES_AHEAD / 2) == 0) {
        listAhead(inodes.ref(parent), metadata.peekListing(parent.id()));
      }
    }
  }

  void listAhead(Ref directory, List<Listed> names) {
    for (Listed entry : names) {
      Known known = entry.type() == Mode.DIRECTORY ? metadata.peek(entry.id()) : null;
      if (known != null
          && known.validMillis() > 0
          && known.attr().size() <= SMALL_DIRECTORY_BYTES
          && !metadata.isListed(entry.id())) {
        if (!listings.tryAcquire()) {
          return;
        }
        Ref ref = new Ref(entry.id(), directory.path().child(entry.name()));
        Threads.letRun(
            metadata
                .listLater(entry.id(), () -> ref)
                .whenComplete((listed, failure) -> listings.release()));
      }
    }
  }

  public void opened(Inode file, boolean missed) {
    Inode directory = missed && cache.isEnabled() && !validateAlways ? inodes.parentOf(file) : null;
    if (directory == null || !directory.isOnServer() || file.attr().size() > Blocks.SIZE) {
      return;
    }
    Visit visit = visits.get(directory.id(), unused -> new Visit());
    Inode parent = inodes.parentOf(directory);
    Visit above = parent == null ? null : visits.getIfPresent(parent.id());
    boolean partOfWalk = visit.listed && above != null && above.reading;
    if (++visit.misses >= (visit.listed ? MISSES_AFTER_LISTING : MISSES_WITHOUT_LISTING)
        || partOfWalk) {
      visit.reading = true;
      long budget = Math.min(visit.budget, cache.freeBytes() / 4);
      visit.budget = Math.min(LARGEST_BUDGET, 2 * visit.budget);
      fetchAround(inodes.ref(directory), file.id(), budget);
    }
  }

  // Programs mostly go through a listing in order, so this starts after the file that was opened.
  private void fetchAround(Ref directory, long opened, long budget) {
    List<Listed> names = new ArrayList<>(metadata.peekListing(directory.id()));
    for (int i = 0; i < names.size(); i++) {
      if (names.get(i).id() == opened) {
        Collections.rotate(names, -i);
        break;
      }
    }
    Map<Ref, Attr> wanted = new LinkedHashMap<>();
    long left = budget;
    for (Listed entry : names) {
      Known known = entry.type() == Mode.FILE ? metadata.peek(entry.id()) : null;
      if (known != null
          && known.validMillis() > 0
          && entry.id() != opened
          && isWanted(known.attr())) {
        left -= Blocks.wholePages(known.attr().size());
        if (left < 0) {
          break;
        }
        wanted.put(new Ref(entry.id(), directory.path().child(entry.name())), known.attr());
      }
    }
    Threads.letRun(fetch(wanted, Urgency.GUESS));
  }

  public boolean isWanted(Attr attr) {
    return attr.size() > 0
        && attr.size() <= Blocks.SIZE
        && !arriving.containsKey(attr.id())
        && !isCached(attr);
  }

  public boolean isCached(Attr attr) {
    Copy copy = cache.peek(attr.id());
    // The version first: a copy that moves to another becomes incomplete before it says so.
    return attr.size() == 0
        || (copy != null && copy.version().sameContent(attr.version()) && copy.isComplete());
  }

  /** Fetches small files in batches. The result never fails; it says when they have been tried. */
  public CompletableFuture<?> fetch(Map<Ref, Attr> files, Urgency urgency) {
    List<CompletableFuture<?>> batches = new ArrayList<>();
    List<Ref> batch = new ArrayList<>();
    long bytes = 0;
    for (Map.Entry<Ref, Attr> file : files.entrySet()) {
      batch.add(file.getKey());
      bytes += file.getValue().size();
      // Small batches let the program start on the first while the rest are on their way.
      if (batch.size() == Limits.PREFETCH_FILES / 4 || bytes >= Limits.CHUNK_BYTES / 2) {
        batches.add(send(List.copyOf(batch), urgency));
        batch.clear();
        bytes = 0;
      }
    }
    if (!batch.isEmpty()) {
      batches.add(send(List.copyOf(batch), urgency));
    }
    return CompletableFuture.allOf(batches.toArray(new CompletableFuture<?>[0]));
  }

  private CompletableFuture<?> send(List<Ref> batch, Urgency urgency) {
    // The files are entered last, so that no failure here leaves an open waiting for one.
    CompletableFuture<?> done =
        remote
            .send(Request.Lane.DEMAND, new Request.Prefetch(batch))
            .thenAcceptAsync(
                answer -> answer.reply().files().forEach(file -> store(file, urgency)),
                remote.workers())
            .handle(
                (nothing, failure) -> {
                  if (failure != null) {
                    LOG.debug("a prefetch failed: {}", failure.getMessage());
                  }
                  return batch;
                });
    batch.forEach(ref -> arriving.put(ref.id(), done));
    return done.whenComplete(
        (nothing, failure) -> batch.forEach(ref -> arriving.remove(ref.id(), done)));
  }

  private void store(Reply.Opened file, Urgency urgency) {
    Attr attr = file.attr();
    Reply.Block block = file.firstBlock().orElse(null);
    if (block == null || attr.size() > Blocks.SIZE || isCached(attr)) {
      return;
    }
    byte[] data =
        block.kind() == Reply.BlockKind.DATA
            ? block.data()
            : new byte[Blocks.length(0, attr.size())];
    Copy copy = cache.create(attr.id());
    try {
      copy.advance(attr, Optional.empty(), new Ranges());
      if (data.length == attr.size() && copy.fill(0, data, urgency)) {
        cache.promote(copy, attr.id());
      }
    } finally {
      cache.release(copy, false);
    }
  }

  /** Waits for a batch that has this file, so that it is not fetched twice. */
  public void awaitFile(long id) {
    CompletableFuture<?> batch = arriving.get(id);
    if (batch != null) {
      remote.await(batch);
    }
  }
}
