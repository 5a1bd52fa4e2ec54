package dev.larder.proxy.files.read;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Fetches a copy's missing blocks from one version: first those that are asked for, and behind them
 * those that the {@link ReadPattern} wants. What finds no room passes through memory.
 */
public final class Download {
  /**
   * An older version that is still open here, and so cannot simply be updated.
   *
   * @param changed the blocks that differ from it, if they are known
   */
  public record Donor(Copy copy, Version version, Optional<Ranges> changed) {}

  private static final Logger LOG = LoggerFactory.getLogger(Download.class);
  private static final byte[] NO_HASH = {};
  private static final int WIDEST_WINDOW = 128;
  private static final int STREAMING_WINDOW = 48;
  private static final int ALL_WINDOWS = 256;

  /** The window grows while chunks queue for less than this. */
  private static final long QUEUE_NANOS = Duration.ofMillis(200).toNanos();

  private final Remote remote;
  private final FileCache cache;
  private final Counters counters;
  private final AtomicInteger blocksAhead;
  private final Finders finders;
  private final Copy copy;
  private final HeldVersion held;
  private final long size;
  private final PieceReader reader;

  // Under the copy's monitor, so that no block is stored once another download has taken over.
  @GuardedBy("copy")
  private final Map<Long, CompletableFuture<Void>> inFlight = new HashMap<>();

  @GuardedBy("copy")
  private final NavigableMap<Long, byte[]> loose = new TreeMap<>();

  @GuardedBy("copy")
  private @Nullable Donor donor;

  @GuardedBy("copy")
  private final ReadPattern pattern;

  /** The download of the version that this one has grown into. */
  @GuardedBy("copy")
  private @Nullable Download successor;

  @GuardedBy("copy")
  private boolean filling;

  @GuardedBy("copy")
  private boolean noRoom;

  @GuardedBy("copy")
  private boolean closed;

  @GuardedBy("copy")
  private long position = -1;

  @GuardedBy("copy")
  private int run;

  @GuardedBy("copy")
  private int window = 4;

  Download(
      Remote remote,
      FileCache cache,
      Counters counters,
      AtomicInteger blocksAhead,
      Finders finders,
      Copy copy,
      HeldVersion held,
      @Nullable Donor donor) {
    this.remote = remote;
    this.cache = cache;
    this.counters = counters;
    this.blocksAhead = blocksAhead;
    this.finders = finders;
    this.copy = copy;
    this.held = held;
    this.donor = donor;
    size = held.size;
    reader = new PieceReader(remote, cache, finders, copy);
    pattern = new ReadPattern(Blocks.count(size));
  }

  /** Takes the first block, if it came with the open. */
  public void accept(Optional<Reply.Block> first) {
    synchronized (copy) {
      first.ifPresent(content -> store(0, content, null));
      finishIfDone();
    }
  }

  /** Starts fetching all of the file. */
  public void fetchWhole() {
    synchronized (copy) {
      pattern.wantWhole();
    }
    fetchAhead(0, 0);
  }

  /** Notes that a program is about to read these bytes, if any, and fetches what may follow. */
  public void fetchAhead(long offset, int length) {
    if (copy.isComplete()) {
      return;
    }
    synchronized (copy) {
      if (length > 0 && offset < size) {
        pattern.note(offset / Blocks.SIZE, Blocks.count(Math.min(size, offset + length)));
      }
      filling = true;
      if (nextWanted() < 0) {
        return;
      }
    }
    remote.workers().execute(this::pump);
  }

  /** Throws ESTALE unless the file has only been appended to. */
  public Appended askForAppended() {
    long next = remote.nextNumber();
    return new Appended(next, held.follow(next));
  }

  /** Extends the copy to these attributes. Returns the download that takes the place of this. */
  public Download grow(Appended appended, Attr attr) {
    synchronized (copy) {
      long first = size / Blocks.SIZE;
      byte[] rest = size % Blocks.SIZE == 0 ? new byte[0] : copy.read(first);
      rest = rest != null ? rest : loose.get(first);
      copy.advance(attr, Optional.of(Ranges.of(size, attr.size())), new Ranges());
      close();
      Download next =
          new Download(
              remote,
              cache,
              counters,
              blocksAhead,
              finders,
              copy,
              held.successor(appended.hold()),
              null);
      successor = next;
      next.acceptAdded(size, rest, appended.file().added());
      return next;
    }
  }

  /** {@code rest} is the part of a block that comes before the added bytes, if it is at hand. */
  private void acceptAdded(long from, byte @Nullable [] rest, byte[] added) {
    int before = (int) (from % Blocks.SIZE);
    byte[] bytes = Arrays.copyOf(rest == null ? new byte[0] : rest, before + added.length);
    System.arraycopy(added, 0, bytes, before, added.length);
    synchronized (copy) {
      position = from / Blocks.SIZE;
      for (int at = rest == null ? Blocks.SIZE : 0; at < bytes.length; at += Blocks.SIZE) {
        byte[] data = Arrays.copyOfRange(bytes, at, Math.min(bytes.length, at + Blocks.SIZE));
        store(position + at / Blocks.SIZE, new Reply.Block(Reply.BlockKind.DATA, data), null);
      }
    }
  }

  /**
   * Fetches a missing block. Returns its bytes if they could not be stored, and null if the caller
   * should look at the copy again.
   */
  public byte @Nullable [] fetch(long block) {
    CompletableFuture<Void> arrival;
    boolean mine = false;
    synchronized (copy) {
      moveTo(block);
      if (closed || !copy.isMissing(block)) {
        return null;
      }
      arrival = inFlight.get(block);
      if (arrival == null && !loose.containsKey(block)) {
        arrival = claim(block, 1);
        mine = true;
      }
    }
    if (mine) {
      try {
        pumpIfStreaming();
        return demand(block);
      } finally {
        unclaim(block, 1, requireNonNull(arrival));
        // This request may have been what kept the window shut.
        remote.workers().execute(this::pump);
      }
    }
    pumpIfStreaming();
    if (arrival != null) {
      remote.await(arrival);
    }
    synchronized (copy) {
      return loose.get(block);
    }
  }

  private void pumpIfStreaming() {
    synchronized (copy) {
      if (!noRoom || run <= 1) {
        return;
      }
    }
    remote.workers().execute(this::pump);
  }

  @GuardedBy("copy")
  private void moveTo(long block) {
    run = Math.abs(block - position) <= 2 ? run + (block > position ? 1 : 0) : 0;
    position = block;
    loose.headMap(block - 2).clear();
    loose.tailMap(block + 2L * STREAMING_WINDOW).clear();
  }

  private byte @Nullable [] demand(long block) {
    byte[] older = olderBytes(block);
    Reply.Block content;
    if (older != null && isUnchanged(block)) {
      content = new Reply.Block(Reply.BlockKind.SAME, NO_HASH);
    } else {
      Request.Read request = request(block, Collections.singletonList(older));
      try {
        content = blocksOf(request, reader.call(request, held::call)).get(0);
      } catch (FsException e) {
        synchronized (copy) {
          if (closed && !Remote.isUnanswered(e)) {
            return null;
          }
        }
        throw e;
      }
    }
    synchronized (copy) {
      return store(block, content, older);
    }
  }

  private void pump() {
    while (true) {
      long first;
      int count = 0;
      CompletableFuture<Void> arrival;
      synchronized (copy) {
        first = nextWanted();
        if (first < 0) {
          return;
        }
        int most = Math.min(Limits.CHUNK_BLOCKS, Math.max(1, window / 2));
        while (count < most && isWanted(first + count)) {
          count++;
        }
        arrival = claim(first, count);
      }
      try {
        fetchInBulk(first, count, arrival);
      } catch (RuntimeException | Error e) {
        abandon(first, count, arrival, e);
      }
    }
  }

  // Readers that wait for these blocks then ask for them themselves.
  private void abandon(long first, int count, CompletableFuture<Void> arrival, Throwable cause) {
    try {
      stopFilling(Link.errorOf(cause));
    } finally {
      unclaim(first, count, arrival);
    }
  }

  private void fetchInBulk(long first, int count, CompletableFuture<Void> arrival) {
    List<byte @Nullable []> older = new ArrayList<>();
    boolean local = true;
    for (int i = 0; i < count; i++) {
      older.add(olderBytes(first + i));
      local &= older.get(i) != null && isUnchanged(first + i);
    }
    if (local) {
      storeAll(
          first, Collections.nCopies(count, new Reply.Block(Reply.BlockKind.SAME, NO_HASH)), older);
      unclaim(first, count, arrival);
      return;
    }
    Request.Read request = request(first, older);
    long start = System.nanoTime();
    Threads.letRun(
        reader
            .send(request)
            .thenAcceptAsync(
                content -> storeAll(first, blocksOf(request, content), older), remote.workers())
            .whenCompleteAsync(
                (nothing, failure) -> {
                  if (failure != null) {
                    stopFilling(Link.errorOf(failure));
                  }
                  adjustWindow(count, System.nanoTime() - start);
                  unclaim(first, count, arrival);
                  pump();
                },
                remote.workers())
            .whenComplete(
                (nothing, failure) -> {
                  // The step above has failed, or found no thread.
                  if (failure != null && !arrival.isDone()) {
                    abandon(first, count, arrival, failure);
                  }
                }));
  }

  private void adjustWindow(int count, long nanos) {
    boolean queueing = nanos > 2 * remote.roundTrip().toNanos() + QUEUE_NANOS;
    synchronized (copy) {
      window =
          queueing ? Math.max(2, window - count / 2 - 1) : Math.min(WIDEST_WINDOW, window + count);
    }
  }

  // The next read starts it again; until then the reader's own request reports any error.
  private void stopFilling(FsException cause) {
    LOG.debug("reading ahead stopped: {}", cause.getMessage());
    synchronized (copy) {
      filling = false;
    }
  }

  @GuardedBy("copy")
  private long nextWanted() {
    boolean crowded = !inFlight.isEmpty() && blocksAhead.get() >= ALL_WINDOWS;
    if (closed
        || !filling
        || crowded
        || inFlight.size() + Math.min(Limits.CHUNK_BLOCKS, window / 2) > window) {
      return -1;
    }
    long next = wantedFrom(Math.max(0, position));
    if (noRoom) {
      return run > 1 && next <= position + Math.min(STREAMING_WINDOW, 2L * run) ? next : -1;
    }
    return next >= 0 ? next : wantedFrom(0);
  }

  @GuardedBy("copy")
  private long wantedFrom(long start) {
    long block = pattern.nextWanted(start);
    while (block >= 0 && !isWanted(block)) {
      long missing = copy.nextMissing(block + 1);
      block = missing < 0 ? -1 : pattern.nextWanted(missing);
    }
    return block;
  }

  @GuardedBy("copy")
  private boolean isWanted(long block) {
    return pattern.nextWanted(block) == block
        && copy.isMissing(block)
        && !inFlight.containsKey(block)
        && !loose.containsKey(block);
  }

  @GuardedBy("copy")
  private CompletableFuture<Void> claim(long first, int count) {
    if (inFlight.isEmpty()) {
      counters.downloads.incrementAndGet();
    }
    CompletableFuture<Void> arrival = new CompletableFuture<>();
    for (int i = 0; i < count; i++) {
      inFlight.put(first + i, arrival);
    }
    blocksAhead.addAndGet(count);
    return arrival;
  }

  private void unclaim(long first, int count, CompletableFuture<Void> arrival) {
    try {
      synchronized (copy) {
        if (!inFlight.remove(first, arrival)) {
          return;
        }
        for (int i = 1; i < count; i++) {
          inFlight.remove(first + i);
        }
        blocksAhead.addAndGet(-count);
        if (inFlight.isEmpty()) {
          counters.downloads.decrementAndGet();
        }
        finishIfDone();
      }
    } finally {
      arrival.complete(null);
    }
  }

  private Request.Read request(long first, List<byte @Nullable []> older) {
    List<byte[]> hashes = new ArrayList<>();
    for (byte[] bytes : older) {
      hashes.add(bytes == null ? NO_HASH : Blocks.hash(bytes));
    }
    return held.read(first, hashes);
  }

  private List<Reply.Block> blocksOf(Request.Read request, Reply.Content content) {
    if (content.blocks().size() != request.hashes().size()) {
      throw new FsException(Errno.EPROTO, "the server sent the wrong number of blocks");
    }
    return content.blocks();
  }

  private byte @Nullable [] olderBytes(long block) {
    Donor source;
    synchronized (copy) {
      byte[] own = closed ? null : copy.readOutdated(block);
      source = donor;
      if (own != null || source == null) {
        return own;
      }
    }
    // Bytes that are compared by hash may come from any version, as when the donor has grown.
    Version version = source.changed.isPresent() ? source.version : source.copy.version();
    byte[] bytes = source.copy.readAsOf(block, version);
    return bytes != null && bytes.length == Blocks.length(block, size) ? bytes : null;
  }

  private boolean isUnchanged(long block) {
    synchronized (copy) {
      return donor != null
          && !held.hasToldFetched()
          && donor.changed.map(blocks -> !blocks.contains(block)).orElse(false);
    }
  }

  private void storeAll(long first, List<Reply.Block> blocks, List<byte @Nullable []> older) {
    for (int i = 0; i < blocks.size(); i++) {
      synchronized (copy) {
        store(first + i, blocks.get(i), older.get(i));
      }
    }
  }

  /** Returns the bytes if they found no room. */
  @GuardedBy("copy")
  private byte @Nullable [] store(long block, Reply.Block content, byte @Nullable [] older) {
    if (successor != null && Blocks.length(block, size) == Blocks.SIZE) {
      // A file may grow faster than a request is answered.
      return successor.storeLate(block, content, older);
    } else if (closed || !copy.isMissing(block)) {
      return null;
    }
    byte[] data =
        switch (content.kind()) {
          case DATA -> content.data();
          case ZERO -> new byte[Blocks.length(block, size)];
          case SAME -> older;
        };
    if (data == null || data.length != Blocks.length(block, size)) {
      throw new FsException(Errno.EPROTO, "the server sent a block of the wrong length");
    }
    if (content.kind() == Reply.BlockKind.SAME && donor == null) {
      copy.confirm(block);
    }
    if (copy.fill(block, data, Urgency.READ)) {
      noRoom &= content.kind() != Reply.BlockKind.DATA;
      return null;
    }
    noRoom = true;
    held.passedThrough(block, data);
    if (block >= position - 2 && block <= position + 2L * STREAMING_WINDOW) {
      loose.put(block, data);
    }
    return data;
  }

  private byte @Nullable [] storeLate(long block, Reply.Block content, byte @Nullable [] older) {
    synchronized (copy) {
      return store(block, content, older);
    }
  }

  @GuardedBy("copy")
  private void finishIfDone() {
    if (inFlight.isEmpty() && (closed || copy.nextMissing(0) < 0)) {
      held.release(closed);
      Donor source = donor;
      donor = null;
      if (source != null) {
        remote.workers().execute(() -> cache.release(source.copy, false));
      }
    }
  }

  /** The request that holds the version again on a new link, if it is still needed. */
  public Optional<Request.Read> renewal() {
    synchronized (copy) {
      if (closed || copy.nextMissing(0) < 0) {
        return Optional.empty();
      }
    }
    return Optional.of(request(0, List.of()));
  }

  /** Lends out a request that names the version, unless the copy has just got a newer one. */
  public void withVersion(Consumer<Request.Read> use) {
    try {
      Request.Read read = held.read(0, List.of());
      if (read.version().sameContent(copy.version())) {
        use.accept(read);
      }
    } finally {
      synchronized (copy) {
        finishIfDone();
      }
    }
  }

  /** Makes sure that blocks can still be fetched later. Returns false if the version is gone. */
  public boolean holdVersion() {
    try {
      remote.call(request(0, List.of()));
      return true;
    } catch (FsException e) {
      if (e.is(Errno.ESTALE)) {
        return false;
      }
      throw e;
    }
  }

  /** Copies what the donor has of this version, so that it need not be fetched later. */
  public void drainDonor() {
    for (long block = copy.nextMissing(0);
        block >= 0 && hasDonorAndRoom();
        block = copy.nextMissing(block + 1)) {
      byte[] older = isUnchanged(block) ? olderBytes(block) : null;
      if (older != null) {
        synchronized (copy) {
          store(block, new Reply.Block(Reply.BlockKind.SAME, NO_HASH), older);
        }
      }
    }
  }

  private boolean hasDonorAndRoom() {
    synchronized (copy) {
      return donor != null && donor.changed.isPresent() && !noRoom;
    }
  }

  public void close() {
    synchronized (copy) {
      closed = true;
      loose.clear();
      finishIfDone();
    }
  }
}
