package dev.larder.proxy.files.write;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.StageWriter;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/**
 * Tracks which bytes of a draft have changed, and moves them to the server's stage while the writer
 * goes on. Guarded by the view's change lock.
 */
final class Upload {
  /** {@code done} says whether the stage has the bytes now. */
  private record Sending(Ranges bytes, CompletableFuture<Boolean> done) {}

  private static final int CHUNKS_IN_FLIGHT = 16;
  private static final int MOST_RANGES = 4096;

  private final Remote remote;
  private final Inode inode;
  private final DraftSource source;
  private final Supplier<Ref> ref;
  private final Copy copy;
  private final ServedPages pages;
  private final long largestLogged;
  private final Deque<Sending> sending = new ArrayDeque<>();

  /** Blocks that were offered by their hash, which is not tried twice. */
  private final Ranges offered = new Ranges();

  private final Ranges written = new Ranges();
  private final Ranges zeroed = new Ranges();

  /** The written bytes that the stage has, or that are on their way there. */
  private final Ranges staged = new Ranges();

  private long stage;
  private StageWriter writer;
  private boolean used;
  private boolean refused;
  private boolean offerAll;

  /** Up to {@code largestLogged} written bytes wait, since they may go through the journal. */
  Upload(
      Remote remote,
      ViewState view,
      DraftSource source,
      Supplier<Ref> ref,
      ServedPages pages,
      long largestLogged) {
    this.pages = pages;
    this.largestLogged = largestLogged;
    this.remote = remote;
    this.inode = view.inode;
    this.source = source;
    this.ref = ref;
    this.copy = view.copy;
    stage = remote.nextNumber();
    writer = new StageWriter(remote, ref, remote::await);
  }

  Ranges written() {
    return written;
  }

  Ranges zeroed() {
    return zeroed;
  }

  void zeroed(long start, long end) {
    forget(start, end);
    zeroed.add(start, end);
  }

  /** Takes over the changes of an earlier process. */
  void resume(Ranges earlierWritten, Ranges earlierZeroed) {
    written.addAll(earlierWritten);
    zeroed.addAll(earlierZeroed);
  }

  void wrote(long start, long end) {
    written.add(start, end);
    zeroed.remove(start, end);
    staged.remove(start, end);
    if (written.rangeCount() > MOST_RANGES && written.rangeCount() % MOST_RANGES == 1) {
      widen();
    }
  }

  void forget(long start, long end) {
    written.remove(start, end);
    zeroed.remove(start, end);
    staged.remove(start, end);
  }

  /** Makes every byte part of the change, for a base that the server no longer has. */
  void coverAll() {
    written.addAll(Blocks.bytesOf(copy.occupied(), copy.size()));
    zeroed.add(0, copy.size()).removeAll(written);
    offerAll = true;
  }

  /** Sends the whole chunks that a writer has just left behind it. Errors wait for the publish. */
  void sendBehind(long start, byte[] data) {
    long end = start + data.length;
    long boundary = end / Limits.CHUNK_BYTES * Limits.CHUNK_BYTES;
    long from = start / Limits.CHUNK_BYTES * Limits.CHUNK_BYTES;
    if (from == boundary
        || refused
        || written.total() <= largestLogged
        || !written.covers(from, boundary)
        || !remote.isConnected()) {
      return;
    }
    try {
      if (data.length == Limits.CHUNK_BYTES && start == from && !offerAll && !copy.wasRewritten()) {
        // The write is the chunk, so it need not be read back from the disk.
        awaitAllBut(CHUNKS_IN_FLIGHT);
        sendExtents(List.of(new Request.Extent(start, data)), Ranges.of(start, end));
      } else {
        send(Ranges.of(from, boundary).removeAll(staged.within(from, boundary)), false);
      }
      pages.written(copy, from, boundary, staged);
    } catch (FsException e) {
      refused = !Remote.isUnanswered(e);
    }
  }

  /** Leaves the written blocks, apart from one, to the server. Returns those that may now go. */
  Ranges stageWrittenBlocks(long keptBlock) {
    Ranges blocks =
        Blocks.touching(written).removeAll(copy.absent()).remove(keptBlock, keptBlock + 1);
    // A last block that is not full will soon be written again.
    blocks.removeFrom(copy.size() / Blocks.SIZE);
    if (blocks.isEmpty()) {
      return blocks;
    }
    Ranges bytes = Blocks.bytesOf(blocks, copy.size());
    written.addAll(bytes);
    zeroed.removeAll(bytes);
    stageAll(bytes);
    remote.call(Request.Lane.BULK, new Request.Stage(stage, List.of(), isNewFile(), true));
    return blocks;
  }

  /**
   * Has the server stage bytes of a version that it has, and returns once they are there. They
   * count only after {@link #copied}.
   */
  void copy(Request.Read version, long from, Ranges.Range to) {
    Ranges bytes = Ranges.of(to.start(), to.end());
    // The answer to an earlier request must not be taken to be about the copied bytes.
    stageAll(new Ranges());
    staged.removeAll(bytes);
    used = true;
    Request.Stage into = new Request.Stage(stage, List.of(), isNewFile(), true);
    Request.StageCopy request =
        new Request.StageCopy(into, version, from, to.start(), (int) to.length());
    remote.call(
        Request.Lane.BULK,
        request,
        () -> {
          if (!remote.has(Capability.COPY) && remote.isConnected()) {
            throw new FsException(Errno.EOPNOTSUPP, "this server cannot copy");
          }
        });
  }

  void copied(Ranges.Range bytes) {
    wrote(bytes.start(), bytes.end());
    staged.add(bytes.start(), bytes.end());
  }

  byte[] readSpilled(long block) {
    Request.ReadStage request = new Request.ReadStage(stage, block * Blocks.SIZE, Blocks.SIZE);
    byte[] data = remote.call(Request.Lane.DEMAND, request).reply().data();
    if (data.length != Blocks.SIZE) {
      throw new FsException(Errno.EPROTO, "the server sent a block of the wrong length");
    }
    return data;
  }

  /** Stages what is too much to travel with the publish, and describes the whole change. */
  Request.Patch finish(Version base, long appendedFrom) {
    stageAll(new Ranges());
    Ranges unsent = written.copy().removeAll(staged);
    // A rewrite, or the end of what was found so far, may match bytes that the server has,
    // and finding that out takes the stage.
    long inlineBytes =
        copy.wasRewritten() || offerAll || writer.isFinding() ? Blocks.SIZE : Limits.CHUNK_BYTES;
    if (unsent.total() > inlineBytes) {
      stageAll(written);
      unsent.clear();
    }
    List<Request.Extent> inline = new ArrayList<>();
    Blocks.touching(unsent)
        .forEachPiece(1, block -> slice(block.start(), blockToSend(block.start()), unsent, inline));
    return new Request.Patch(
        base, copy.size(), stage, staged.copy(), inline, zeroed.copy(), appendedFrom);
  }

  /** Starts a new stage, because the server has lost this one. */
  void restart() {
    if (copy.hasSpilled()) {
      throw new FsException(
          Errno.EIO, "the server lost uploaded data that the cache had no room for");
    }
    abandon();
    staged.clear();
    offered.clear();
    stage = remote.nextNumber();
    writer = new StageWriter(remote, ref, remote::await);
  }

  /** Tells the server to drop the stage, if it may have one. */
  void abandon() {
    writer.close();
    remote.recentFiles.note(copy.size(), ref);
    if (used) {
      remote.tell(new Request.DropStage(stage));
    }
  }

  /** Returns once the stage has these bytes, and nothing is in flight. */
  private void stageAll(Ranges bytes) {
    while (true) {
      try {
        send(bytes.copy().removeAll(staged), true);
        awaitAllBut(0);
        writer.awaitOffers(Ranges.of(0, Long.MAX_VALUE));
        if (bytes.copy().removeAll(staged).isEmpty()) {
          return;
        }
      } catch (FsException e) {
        if (!e.is(Errno.ENOTCONN)) {
          throw e;
        }
      }
    }
  }

  private void send(Ranges bytes, boolean patiently) {
    for (Ranges.Range blocks : Blocks.touching(bytes).list()) {
      for (long first = blocks.start(); first < blocks.end(); first += Limits.CHUNK_BLOCKS) {
        awaitAllBut(CHUNKS_IN_FLIGHT);
        if (patiently) {
          remote.awaitConnection();
        }
        sendChunk(bytes, first, Math.min(blocks.end(), first + Limits.CHUNK_BLOCKS));
      }
    }
  }

  private void sendChunk(Ranges bytes, long first, long end) {
    used = true;
    List<Request.Extent> extents = new ArrayList<>();
    Ranges sent = new Ranges();
    for (long block = first; block < end; block++) {
      byte[] data = blockToSend(block);
      long offset = block * Blocks.SIZE;
      Ranges part = bytes.within(offset, offset + data.length);
      if (part.total() == data.length
          && !offered.contains(block)
          && (offerAll || copy.resembles(block, data))) {
        writer.awaitOffers(part);
        offered.add(block, block + 1);
        Request.StageKnown offer =
            new Request.StageKnown(stage, ref.get(), offset, data.length, Blocks.hash(data));
        track(part, remote.send(Request.Lane.BULK, offer).thenApply(a -> a.reply().matched()));
      } else {
        slice(block, data, part, extents);
        sent.addAll(part);
      }
    }
    if (!extents.isEmpty()) {
      sendExtents(extents, sent);
    }
  }

  private void sendExtents(List<Request.Extent> extents, Ranges bytes) {
    used = true;
    Request.Stage request = new Request.Stage(stage, extents, isNewFile(), false);
    track(bytes, writer.send(request, copy.size()).thenApply(answer -> true));
  }

  private void track(Ranges bytes, CompletableFuture<Boolean> done) {
    staged.addAll(bytes);
    sending.add(new Sending(bytes, done));
  }

  private void awaitAllBut(int chunks) {
    // Offers are small, so once there are any, twice as many requests may be under way.
    while (sending.size() > chunks * (offered.isEmpty() ? 1 : 2)) {
      Sending oldest = sending.getFirst();
      boolean arrived = false;
      try {
        arrived = remote.await(oldest.done);
      } finally {
        // Also if we gave up waiting: a later copy of these bytes will land after this one.
        sending.removeFirst();
        if (!arrived) {
          staged.removeAll(oldest.bytes);
        }
      }
    }
  }

  private static void slice(long block, byte[] data, Ranges wanted, List<Request.Extent> into) {
    long offset = block * Blocks.SIZE;
    for (Ranges.Range range : wanted.within(offset, offset + data.length).list()) {
      int from = (int) (range.start() - offset);
      byte[] part =
          range.length() == data.length
              ? data
              : Arrays.copyOfRange(data, from, from + (int) range.length());
      into.add(new Request.Extent(range.start(), part));
    }
  }

  // Bounds the size of a patch, at the price of sending unchanged neighbours.
  private void widen() {
    written.addAll(Blocks.bytesOf(Blocks.touching(written), copy.size()));
    zeroed.removeAll(written);
  }

  private boolean isNewFile() {
    return inode.isLocalOnly();
  }

  private byte[] blockToSend(long block) {
    byte[] data = copy.sum(block);
    return data != null ? data : source.block(block);
  }
}
