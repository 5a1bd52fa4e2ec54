package dev.larder.proxy.files.read;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.reuse.ContentFinder;
import dev.larder.protocol.reuse.Piece;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.reuse.Probes;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.remote.Remote;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads the blocks of one version, taking from the cache's other files whatever they have of them.
 * The server first describes the blocks as pieces, and then sends the bytes that were not found.
 */
final class PieceReader {
  private static final Logger LOG = LoggerFactory.getLogger(PieceReader.class);
  private static final int ALIKE_IN_SIZE = 3;
  private static final int MOST_SOURCES = 256;

  private final Remote remote;
  private final FileCache cache;
  private final Finders finders;
  private final long search;
  private final Copy copy;
  private final long size;
  private final Probes probes = new Probes();

  /** Set once comparing whole blocks with the copy's older ones has found too little. */
  private volatile boolean hasMoved;

  @GuardedBy("this")
  private boolean hasStarted;

  @GuardedBy("this")
  private boolean hasSources;

  PieceReader(Remote remote, FileCache cache, Finders finders, Copy copy) {
    this.finders = finders;
    search = remote.nextNumber();
    this.remote = remote;
    this.cache = cache;
    this.copy = copy;
    size = copy.size();
  }

  /** For blocks that a program waits for. It costs a second round trip only while that pays. */
  Reply.Content call(Request.Read request, Function<Request.Read, Reply.Content> readWhole) {
    Probes.Probe probe =
        isSought(request) && probes.isFinding() ? probes.next(bytesOf(request)) : null;
    if (probe != null) {
      try {
        return remote.await(readPieces(Request.Lane.DEMAND, request, probe));
      } catch (FsException e) {
        if (e.is(Errno.EHOSTDOWN, Errno.EINTR)) {
          throw e;
        }
        LOG.debug("reading whole blocks instead: {}", e.getMessage());
      }
    }
    return noted(request, readWhole.apply(request));
  }

  /** For reading ahead. It is tried once, and does not wait for the server. */
  CompletableFuture<Reply.Content> send(Request.Read request) {
    if (!isSought(request)) {
      return readWhole(Request.Lane.BULK, request);
    }
    CompletableFuture<Void> awaited = probes.awaited();
    if (awaited != null) {
      return awaited.thenComposeAsync(nothing -> send(request), remote.workers());
    }
    Probes.Probe probe = probes.next(bytesOf(request));
    return probe == null
        ? readWhole(Request.Lane.BULK, request)
        : readPieces(Request.Lane.BULK, request, probe);
  }

  private CompletableFuture<Reply.Content> readWhole(Request.Lane lane, Request.Read request) {
    return remote.send(lane, request).thenApply(answer -> noted(request, answer.reply()));
  }

  private Reply.Content noted(Request.Read request, Reply.Content content) {
    if (hasOlderBlocks(request)
        && content.blocks().size() > 1
        && content.blocks().stream().allMatch(block -> block.kind() == Reply.BlockKind.DATA)) {
      hasMoved = true;
    }
    return content;
  }

  private static boolean hasOlderBlocks(Request.Read request) {
    return request.hashes().stream().anyMatch(hash -> hash.length > 0);
  }

  private CompletableFuture<Reply.Content> readPieces(
      Request.Lane lane, Request.Read request, Probes.Probe probe) {
    return remote
        .send(lane, new Request.ListPieces(request))
        .thenApplyAsync(answer -> find(request, answer.reply().pieces()), remote.workers())
        .whenComplete((found, failure) -> probe.end(found != null && found.isWorthwhile()))
        .thenCompose(found -> readRest(lane, request, found));
  }

  private ContentFinder.Found find(Request.Read request, List<Piece> pieces) {
    if (Pieces.lengthOf(pieces) != bytesOf(request)) {
      throw new FsException(Errno.EPROTO, "the server described blocks of the wrong length");
    }
    return finder().find(request.firstBlock() * Blocks.SIZE, pieces);
  }

  private CompletableFuture<Reply.Content> readRest(
      Request.Lane lane, Request.Read request, ContentFinder.Found found) {
    Ranges lacking = Ranges.of(0, found.data().length).removeAll(found.places());
    if (lacking.isEmpty()) {
      return CompletableFuture.completedFuture(blocksOf(found.data()));
    } else if (found.places().isEmpty()) {
      return readWhole(lane, request);
    }
    return remote
        .send(lane, new Request.ReadParts(request, lacking))
        .thenApply(answer -> blocksOf(complete(found.data(), lacking, answer.reply().data())));
  }

  private static byte[] complete(byte[] data, Ranges lacking, byte[] parts) {
    if (parts.length != lacking.total()) {
      throw new FsException(Errno.EPROTO, "the server sent parts of the wrong length");
    }
    ByteBuffer rest = ByteBuffer.wrap(parts);
    lacking.list().forEach(part -> rest.get(data, (int) part.start(), (int) part.length()));
    return data;
  }

  private static Reply.Content blocksOf(byte[] data) {
    List<Reply.Block> blocks = new ArrayList<>();
    for (int at = 0; at < data.length; at += Blocks.SIZE) {
      byte[] block = Arrays.copyOfRange(data, at, Math.min(data.length, at + Blocks.SIZE));
      blocks.add(new Reply.Block(Reply.BlockKind.DATA, block));
    }
    return new Reply.Content(blocks);
  }

  private long bytesOf(Request.Read request) {
    long start = request.firstBlock() * Blocks.SIZE;
    return Math.min(size - start, (long) request.hashes().size() * Blocks.SIZE);
  }

  /** Whether these blocks are to be searched for. */
  private boolean isSought(Request.Read request) {
    if (size <= Limits.CHUNK_BYTES
        || (hasOlderBlocks(request) && !hasMoved)
        || !remote.has(Capability.REUSE)) {
      return false;
    }
    synchronized (this) {
      if (!hasStarted) {
        hasStarted = true;
        hasSources = !likelySources().isEmpty();
        if (hasSources && (hasMoved || isFirstBlockFound())) {
          probes.found();
        }
      }
      return hasSources;
    }
  }

  // The first block came with the open, so it is a probe that costs no request.
  private boolean isFirstBlockFound() {
    byte[] first = copy.read(0);
    return first != null && finder().find(0, Pieces.of(first)).isWorthwhile();
  }

  private ContentFinder finder() {
    return finders.of(search, this::startSearch);
  }

  private ContentFinder startSearch() {
    ContentFinder finder = new ContentFinder();
    for (Copy source : likelySources()) {
      // Reading a copy's file makes no user of it, and so changes nothing about its eviction.
      Path file = cache.directory().data(source.id());
      finder.add(() -> Fd.open(file, Posix.O_RDONLY));
    }
    return finder;
  }

  /** The copy's own older blocks, the files of about its size, and then the latest to be cached. */
  private List<Copy> likelySources() {
    List<Copy> others = new ArrayList<>(cache.peekLarger(Pieces.SMALLEST_SOURCE));
    others.remove(copy);
    Set<Copy> sources = new LinkedHashSet<>(hasMoved ? List.of(copy) : List.of());
    others.sort(Comparator.comparingLong(Copy::id).reversed());
    // A size may change while it is sorted by.
    Map<Copy, Long> distances = new HashMap<>();
    others.forEach(other -> distances.put(other, Math.abs(other.size() - size)));
    others.stream()
        .sorted(Comparator.comparingLong(other -> distances.getOrDefault(other, 0L)))
        .limit(ALIKE_IN_SIZE)
        .forEach(sources::add);
    others.stream().limit(MOST_SOURCES).forEach(sources::add);
    return List.copyOf(sources);
  }
}
