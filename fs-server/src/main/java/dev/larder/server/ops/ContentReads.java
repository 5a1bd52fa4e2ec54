package dev.larder.server.ops;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.protocol.blocks.KnownBlocks;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.store.History;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.Snapshot;
import dev.larder.server.store.Versions;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves the content of files. */
public final class ContentReads {
  private static final Logger LOG = LoggerFactory.getLogger(ContentReads.class);
  private static final int HOLES_PER_FILE = 16_384;
  private static final int OPEN_TRIES = 8;
  private static final byte[] NO_BYTES = {};

  private final Export export;
  private final Versions versions;
  private final History history;
  private final InodeLocks inodeLocks;
  private final Observer observer;
  private final MappedWrites mappedWrites;
  private final Holds holds;

  public ContentReads(
      Export export,
      Versions versions,
      History history,
      InodeLocks inodeLocks,
      Observer observer,
      MappedWrites mappedWrites,
      Holds holds) {
    this.mappedWrites = mappedWrites;
    this.export = export;
    this.versions = versions;
    this.history = history;
    this.inodeLocks = inodeLocks;
    this.observer = observer;
    this.holds = holds;
  }

  public Reply.Opened open(Session session, Request.Open request) {
    Item found = observer.reach(session, () -> export.findByEitherId(request.file()));
    try (Item item = found != null ? found : observer.open(session, request.file())) {
      mappedWrites.check(item);
      for (int tries = 1; ; tries++) {
        Stat earlier = item.fd().stat();
        long unsettled = versions.millisUntilSettled(item.id(), earlier);
        if (unsettled > 0 && unsettled <= 2 * Versions.TICK_MILLIS) {
          Threads.sleep(unsettled + 1);
        }
        try {
          return open(session, request, item, earlier.size());
        } catch (FsException e) {
          if (!e.is(Errno.ESTALE) || tries == OPEN_TRIES) {
            throw e;
          }
        }
      }
    }
  }

  private Reply.Opened open(Session session, Request.Open request, Item item, long earlierSize) {
    Facts facts = observer.describe(session, item);
    try (Held locked = inodeLocks.read(item.id())) {
      Stat stat = item.fd().stat();
      Version version = versions.reportable(item.id(), stat);
      // A mount that asks by the short id checks that it is answered by that one.
      long asked = request.file().id() == 0 ? item.id() : request.file().id();
      Attr attr =
          FileAttributes.of(item, stat, version, false)
              .withIdentity(asked, stat.links(), stat.ctime());
      Optional<Ranges> changed = versions.changedSince(item.id(), request.have(), version);
      if (request.haveAll() && request.have().sameContent(version)) {
        return new Reply.Opened(facts, attr, changed, new Ranges(), Optional.empty(), false);
      }
      Snapshot snapshot = new Snapshot(item, stat, version, history, changed.isEmpty());
      boolean keep = false;
      try {
        mappedWrites.beforeReading(item, snapshot.content(), version);
        if (version.isProvisional()) {
          snapshot.distrustStamp(stat.size() > earlierSize);
        }
        boolean small = stat.size() <= Blocks.SIZE;
        boolean firstIsNew =
            request.have().stamp() == 0
                || changed.map(bytes -> !bytes.within(0, Blocks.SIZE).isEmpty()).orElse(false);
        Optional<Reply.Block> first =
            stat.size() > 0 && (small || (request.wantFirstBlock() && firstIsNew))
                ? Optional.of(describe(snapshot.read(0), NO_BYTES))
                : Optional.empty();
        Ranges holes = snapshot.holes(HOLES_PER_FILE);
        if (!small && request.hold() != 0) {
          snapshot.sampleEnds();
          holds.put(session, request.hold(), snapshot);
          keep = true;
        }
        return new Reply.Opened(facts, attr, changed, holes, first, keep);
      } finally {
        if (!keep) {
          snapshot.close();
        }
      }
    }
  }

  public Reply.Prefetched prefetch(Session session, Request.Prefetch request) {
    if (request.files().size() > Limits.PREFETCH_FILES) {
      throw new FsException(Errno.EINVAL, "too many files in one prefetch");
    }
    List<Reply.Opened> files = new ArrayList<>();
    long bytes = 0;
    for (Ref ref : request.files()) {
      try (Item item = observer.open(session, ref)) {
        if (item.isFile() && item.stat().size() <= Blocks.SIZE && bytes < Limits.CHUNK_BYTES) {
          Reply.Opened file =
              open(
                  session,
                  new Request.Open(ref, 0, Version.NONE, false, true),
                  item,
                  item.stat().size());
          files.add(file);
          bytes += file.attr().size();
        }
      } catch (FsException e) {
        LOG.debug("not prefetched: {}", e.getMessage());
      }
    }
    return new Reply.Prefetched(files);
  }

  public Reply.Content read(Session session, Request.Read request) {
    if (request.hashes().size() > Limits.CHUNK_BLOCKS) {
      throw new FsException(Errno.EINVAL, "a read is larger than a chunk");
    }
    Snapshot snapshot = hold(session, request, Optional.empty());
    if (request.hashes().isEmpty()) {
      return new Reply.Content(List.of());
    }
    try (Held locked = inodeLocks.read(snapshot.id())) {
      List<Reply.Block> blocks = new ArrayList<>();
      for (byte[] data : snapshot.read(request.firstBlock(), request.hashes().size())) {
        blocks.add(describe(data, request.hashes().get(blocks.size())));
      }
      return new Reply.Content(blocks);
    }
  }

  public Reply.Done fetched(Session session, Request.Fetched request) {
    KnownBlocks blocks = KnownBlocks.unpack(request.blocks(), request.checksums());
    Request.Read held = nothingOf(request.file(), request.hold(), request.version());
    hold(session, held, Optional.of(request.size())).learn(request.size(), blocks);
    return new Reply.Done();
  }

  /** It goes by the hold's descriptor, so it reaches the last lines of a log that is gone. */
  public Reply.Grown follow(Session session, Request.Follow request) {
    Request.Read held = nothingOf(request.file(), request.hold(), request.version());
    Snapshot earlier = hold(session, held, Optional.empty());
    if (!session.grant().limit().isRoot()) {
      // What is added to a file that has left the key's directory is not for that key.
      export.open(request.file()).close();
    }
    try (Held locked = inodeLocks.read(earlier.id())) {
      Snapshot.Successor next = earlier.follow(versions);
      holds.put(session, request.next(), next.snapshot());
      Stat stat = next.stat();
      return new Reply.Grown(
          next.snapshot().version(),
          stat.size(),
          stat.sectors(),
          stat.mtime(),
          stat.ctime(),
          next.added());
    }
  }

  private static Request.Read nothingOf(Ref file, long hold, Version version) {
    return new Request.Read(file, hold, version, 0, List.of());
  }

  /** {@link Snapshot#rewind} describes the size. */
  private Snapshot hold(Session session, Request.Read request, Optional<Long> size) {
    Snapshot held = holds.getOrTakeBack(session, request);
    if (held != null && held.answers(request)) {
      return held;
    }
    // After a restart or a failover, or for a mount that had all of the version.
    Item found = held == null ? export.search(request.file()) : null;
    if (found == null) {
      throw new FsException(Errno.ESTALE, request.file().path() + " is gone in that version");
    }
    try (Item item = found;
        Held locked = inodeLocks.read(item.id())) {
      Stat stat = item.fd().stat();
      Snapshot snapshot = new Snapshot(item, stat, request.version(), history, false);
      try {
        if (versions.isCurrent(item, stat, request.version())) {
          snapshot.sampleEndsIfUnchanged();
        } else {
          snapshot.rewind(size);
        }
        return holds.putIfAbsent(session, request.hold(), snapshot);
      } catch (FsException e) {
        snapshot.close();
        throw e;
      }
    }
  }

  public Reply.Pieces listPieces(Session session, Request.ListPieces request) {
    return new Reply.Pieces(Pieces.of(bytesOf(session, request.read())));
  }

  public Reply.Bytes readParts(Session session, Request.ReadParts request) {
    byte[] data = bytesOf(session, request.read());
    if (request.places().next(data.length) >= 0) {
      throw new FsException(Errno.EINVAL, "a part lies outside the blocks");
    }
    ByteBuffer parts = ByteBuffer.allocate((int) request.places().total());
    request.places().list().forEach(it -> parts.put(data, (int) it.start(), (int) it.length()));
    return new Reply.Bytes(parts.array());
  }

  private byte[] bytesOf(Session session, Request.Read request) {
    if (request.hashes().isEmpty() || request.hashes().size() > Limits.CHUNK_BLOCKS) {
      throw new FsException(Errno.EINVAL, "a read is empty, or larger than a chunk");
    }
    Snapshot snapshot = hold(session, request, Optional.empty());
    try (Held locked = inodeLocks.read(snapshot.id())) {
      return joined(snapshot.read(request.firstBlock(), request.hashes().size()));
    }
  }

  private static byte[] joined(List<byte[]> blocks) {
    ByteBuffer all = ByteBuffer.allocate(blocks.stream().mapToInt(block -> block.length).sum());
    blocks.forEach(all::put);
    return all.array();
  }

  /** Gives {@code stage} the means to write the copy to a file, while the source is locked. */
  void copy(Session session, Request.StageCopy request, Consumer<Consumer<Fd>> stage) {
    Snapshot source = hold(session, request.source(), Optional.empty());
    Ranges bytes = Ranges.of(request.from(), request.from() + request.length());
    long shift = request.to() - request.from();
    try (Held locked = inodeLocks.read(source.id())) {
      stage.accept(
          file -> bytes.forEachPiece(Limits.CHUNK_BYTES, it -> copy(source, it, file, shift)));
    }
  }

  private void copy(Snapshot source, Ranges.Range piece, Fd target, long shift) {
    // It is read even for a reflink, since a snapshot tells an append by the blocks that it served.
    long first = piece.start() / Blocks.SIZE;
    long start = first * Blocks.SIZE;
    byte[] data = joined(source.read(first, (int) (Blocks.count(piece.end()) - first)));
    if (start + data.length < piece.end()) {
      throw new FsException(Errno.EINVAL, "a copy reaches past the end of its source");
    }
    Ranges all = Ranges.of(piece.start(), piece.end());
    Ranges rest = isUnchanged(source) ? source.content().shareWith(target, all, shift) : all;
    for (Ranges.Range part : (rest.equals(all) || isUnchanged(source) ? rest : all).list()) {
      target.write(part.start() + shift, data, (int) (part.start() - start), (int) part.length());
    }
  }

  private boolean isUnchanged(Snapshot snapshot) {
    return !snapshot.version().isProvisional()
        && snapshot.version().sameContent(versions.of(snapshot.id(), snapshot.content().stat()));
  }

  public Reply.Done release(Session session, Request.Release request) {
    holds.release(session, request.hold());
    return new Reply.Done();
  }

  private static Reply.Block describe(byte[] data, byte[] knownHash) {
    if (Blocks.isZero(data, 0, data.length)) {
      return new Reply.Block(Reply.BlockKind.ZERO, NO_BYTES);
    }
    if (knownHash.length > 0 && Arrays.equals(knownHash, Blocks.hash(data))) {
      return new Reply.Block(Reply.BlockKind.SAME, NO_BYTES);
    }
    return new Reply.Block(Reply.BlockKind.DATA, data);
  }
}
