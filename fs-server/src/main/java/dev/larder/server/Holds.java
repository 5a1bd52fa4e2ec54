package dev.larder.server;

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
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves content, and keeps the versions that mounts are still fetching. */
final class Holds {
  private static final Logger LOG = LoggerFactory.getLogger(Holds.class);
  private static final int HOLES_PER_FILE = 16_384;
  private static final int OPEN_TRIES = 8;
  private static final byte[] NO_BYTES = {};

  private final Store store;
  private final Map<Session, Map<Long, Snapshot>> held = new HashMap<>();
  private final LapsedHolds lapsed;

  Holds(Store store) {
    this.store = store;
    lapsed = new LapsedHolds(store.clock);
    store.sessions.whenEnded(this::releaseAll);
  }

  Reply.Opened open(Session session, Request.Open request) {
    try (Item item = store.export.open(request.file())) {
      for (int tries = 1; ; tries++) {
        long unsettled = store.versions.millisUntilSettled(item.id(), item.fd().stat());
        if (unsettled > 0 && unsettled <= 2 * Versions.TICK_MILLIS) {
          Threads.sleep(unsettled + 1);
        }
        try {
          return open(session, request, item);
        } catch (FsException e) {
          if (!e.is(Errno.ESTALE) || tries == OPEN_TRIES) {
            throw e;
          }
        }
      }
    }
  }

  private Reply.Opened open(Session session, Request.Open request, Item item) {
    Facts facts = store.observer.describe(session, item);
    try (Held guard = store.guards.read(item.id())) {
      Stat stat = item.fd().stat();
      Version version = store.versions.vouched(item.id(), stat);
      Attr attr = Attributes.of(item.id(), stat, version, false);
      Optional<Ranges> changed = store.versions.changedSince(item.id(), request.have(), version);
      if (request.haveAll() && request.have().sameContent(version)) {
        return new Reply.Opened(facts, attr, changed, new Ranges(), Optional.empty(), false);
      }
      Snapshot snapshot = new Snapshot(item, stat, version, store.history, changed.isEmpty());
      boolean keep = false;
      try {
        if (version.isProvisional()) {
          snapshot.hashNow();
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
          put(session, request.hold(), snapshot);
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

  Reply.Prefetched prefetch(Session session, Request.Prefetch request) {
    if (request.files().size() > Limits.PREFETCH_FILES) {
      throw new FsException(Errno.EINVAL, "too many files in one prefetch");
    }
    List<Reply.Opened> files = new ArrayList<>();
    long bytes = 0;
    for (Ref ref : request.files()) {
      try (Item item = store.export.open(ref)) {
        if (item.isFile() && item.stat().size() <= Blocks.SIZE && bytes < Limits.CHUNK_BYTES) {
          Reply.Opened file =
              open(session, new Request.Open(ref, 0, Version.NONE, false, true), item);
          files.add(file);
          bytes += file.attr().size();
        }
      } catch (FsException e) {
        LOG.debug("not prefetched: {}", e.getMessage());
      }
    }
    return new Reply.Prefetched(files);
  }

  Reply.Content read(Session session, Request.Read request) {
    if (request.hashes().size() > Limits.CHUNK_BLOCKS) {
      throw new FsException(Errno.EINVAL, "a read is larger than a chunk");
    }
    try (Held guard = store.guards.read(request.file().id())) {
      Snapshot snapshot = getOrTakeBack(session, request);
      if (snapshot == null || !snapshot.answers(request)) {
        snapshot = holdAgain(session, request, snapshot == null);
      }
      List<Reply.Block> blocks = new ArrayList<>();
      for (byte[] hash : request.hashes()) {
        blocks.add(describe(snapshot.read(request.firstBlock() + blocks.size()), hash));
      }
      return new Reply.Content(blocks);
    }
  }

  // After a restart or a failover, or for a cached block that turned out damaged.
  private Snapshot holdAgain(Session session, Request.Read request, boolean numberIsFree) {
    Item found = numberIsFree ? store.export.search(request.file()) : null;
    if (found == null) {
      throw new FsException(Errno.ESTALE, request.file().path() + " is gone in that version");
    }
    try (Item item = found) {
      Stat stat = item.fd().stat();
      Snapshot snapshot = new Snapshot(item, stat, request.version(), store.history, false);
      try {
        if (!store.versions.of(item.id(), stat).sameContent(request.version())) {
          snapshot.rewind();
        }
        return putIfAbsent(session, request.hold(), snapshot);
      } catch (FsException e) {
        snapshot.close();
        throw e;
      }
    }
  }

  /** Reads a block of the file as it is now, if it has this hash. */
  Optional<byte[]> readKnown(Request.StageKnown request) {
    if (request.length() < 0 || request.length() > Blocks.SIZE || request.offset() < 0) {
      throw new FsException(Errno.EINVAL, "not a block");
    }
    try (Item item = store.export.find(request.file())) {
      if (item == null) {
        return Optional.empty();
      }
      byte[] data = new byte[request.length()];
      try (Fd content = item.open(Posix.O_RDONLY)) {
        content.read(request.offset(), data, 0, data.length);
      }
      return Optional.of(data).filter(d -> Arrays.equals(Blocks.hash(d), request.hash()));
    }
  }

  /** Holds the version that a publish has just made. The caller holds the file's guard. */
  void moveTo(Session session, long hold, Item item, Version version) {
    try {
      Stat stat = item.fd().stat();
      if (store.versions.of(item.id(), stat).sameContent(version)) {
        put(session, hold, new Snapshot(item, stat, version, store.history, false));
      }
    } catch (FsException e) {
      LOG.debug("cannot hold {}: {}", item.path(), e.getMessage());
    }
  }

  synchronized void release(Session session, long hold) {
    Map<Long, Snapshot> snapshots = held.get(session);
    Snapshot snapshot = snapshots == null ? null : snapshots.remove(hold);
    if (snapshot != null) {
      snapshot.close();
    }
  }

  synchronized void pruneLapsed() {
    lapsed.prune();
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

  private synchronized @Nullable Snapshot get(Session session, long hold) {
    return held.getOrDefault(session, Map.of()).get(hold);
  }

  private synchronized @Nullable Snapshot getOrTakeBack(Session session, Request.Read request) {
    Snapshot snapshot = get(session, request.hold());
    if (snapshot == null && !session.hasEnded()) {
      snapshot = lapsed.take(session, request);
      if (snapshot != null) {
        put(session, request.hold(), snapshot);
      }
    }
    return snapshot;
  }

  private synchronized Snapshot putIfAbsent(Session session, long hold, Snapshot snapshot) {
    Snapshot other = get(session, hold);
    if (other != null && other.version.sameContent(snapshot.version)) {
      snapshot.close();
      return other;
    }
    put(session, hold, snapshot);
    return snapshot;
  }

  private synchronized void put(Session session, long hold, Snapshot snapshot) {
    release(session, hold);
    if (session.hasEnded() || held.getOrDefault(session, Map.of()).size() >= ServerLimits.HOLDS) {
      snapshot.close();
      throw new FsException(Errno.EMFILE, "this mount is at the limit of files being fetched");
    }
    held.computeIfAbsent(session, unused -> new HashMap<>()).put(hold, snapshot);
  }

  private synchronized void releaseAll(Session session) {
    Map<Long, Snapshot> snapshots = held.remove(session);
    if (snapshots != null && session.mayReturn) {
      snapshots.forEach((hold, snapshot) -> lapsed.add(session, hold, snapshot));
    } else if (snapshots != null) {
      snapshots.values().forEach(Snapshot::close);
    }
  }
}
