package dev.larder.proxy.remote;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.reuse.ContentFinder;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.reuse.Probes;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * Sends the bytes of one stage, apart from those that the server finds in its own files. One thread
 * at a time may call it.
 *
 * <p>What an offer leaves lacking is sent when its answer comes, and so behind later requests. No
 * request is therefore sent while an offer for any of its bytes is open.
 */
public final class StageWriter {
  private record OpenOffer(long start, long end, CompletableFuture<?> ended) {}

  private final Remote remote;
  private final Supplier<Ref> target;
  private final Consumer<CompletableFuture<?>> waiter;
  private final Probes probes = new Probes();
  private final List<OpenOffer> open = new ArrayList<>();
  private long lastUseTold;

  @GuardedBy("this")
  private boolean closed;

  /**
   * @param target the file that the bytes are for
   * @param waiter waits for the server as the caller would, and may throw to give up
   */
  public StageWriter(Remote remote, Supplier<Ref> target, Consumer<CompletableFuture<?>> waiter) {
    this.remote = remote;
    this.target = target;
    this.waiter = waiter;
  }

  /**
   * The result completes when the stage has the bytes. If this throws, nothing was sent.
   *
   * @param fileSize so far. A small file is not worth the round trip of an offer.
   */
  public CompletableFuture<?> send(Request.Stage request, long fileSize) {
    Ranges bytes = new Ranges();
    request.extents().forEach(each -> bytes.add(each.offset(), each.offset() + each.data().length));
    awaitOffers(bytes);
    if (fileSize < Limits.CHUNK_BYTES
        || !isWorthOffering(request, bytes)
        || !remote.has(Capability.REUSE)) {
      return remote.send(Request.Lane.BULK, request);
    }
    for (CompletableFuture<?> due = probes.awaited(); due != null; due = probes.awaited()) {
      waiter.accept(due);
    }
    Probes.Probe probe = probes.next(bytes.total());
    if (probe == null) {
      return remote.send(Request.Lane.BULK, request);
    }
    try {
      return offer(request, bytes.list().get(0), probe);
    } catch (RuntimeException | Error e) {
      probe.end(false);
      throw e;
    }
  }

  private static boolean isWorthOffering(Request.Stage request, Ranges bytes) {
    return bytes.rangeCount() == 1
        && bytes.total() >= Pieces.SMALLEST_SOURCE
        && bytes.total() <= Limits.CHUNK_BYTES
        && request.extents().stream().anyMatch(each -> !Blocks.nonZeroPages(each.data()).isEmpty());
  }

  private CompletableFuture<?> offer(Request.Stage request, Ranges.Range run, Probes.Probe probe) {
    byte[] data = new byte[(int) run.length()];
    for (Request.Extent extent : request.extents()) {
      int at = (int) (extent.offset() - run.start());
      System.arraycopy(extent.data(), 0, data, at, extent.data().length);
    }
    RecentFiles.News news = remote.recentFiles.since(lastUseTold);
    lastUseTold = news.latest();
    Request.Stage empty = request.with(List.of());
    Request.Offer offer =
        new Request.Offer(empty, target.get(), news.files(), run.start(), Pieces.of(data));
    CompletableFuture<?> done =
        remote
            .send(Request.Lane.BULK, offer)
            .whenComplete(
                (answer, failure) ->
                    probe.end(
                        answer != null
                            && ContentFinder.Found.isWorthwhile(
                                answer.reply().places().total(), data.length)))
            .thenCompose(answer -> sendRest(empty, run.start(), data, answer.reply().places()));
    open.add(new OpenOffer(run.start(), run.end(), done.handle((result, failure) -> true)));
    return done;
  }

  private synchronized CompletableFuture<?> sendRest(
      Request.Stage empty, long offset, byte[] data, Ranges taken) {
    if (closed) {
      return CompletableFuture.failedFuture(
          new FsException(Errno.ENOTCONN, "the upload has ended"));
    }
    List<Request.Extent> rest =
        Request.Extent.of(offset, data, Ranges.of(0, data.length).removeAll(taken));
    return rest.isEmpty()
        ? CompletableFuture.completedFuture(true)
        : remote.send(Request.Lane.BULK, empty.with(rest));
  }

  /** Whether the server has lately had bytes that were offered. */
  public boolean isFinding() {
    return probes.isFinding();
  }

  /** Returns when no earlier call can still write any of these bytes behind a later request. */
  public void awaitOffers(Ranges bytes) {
    open.removeIf(offer -> offer.ended.isDone());
    for (OpenOffer offer : open) {
      if (!bytes.within(offer.start, offer.end).isEmpty()) {
        waiter.accept(offer.ended);
      }
    }
  }

  /** Call it before the stage is dropped, so that nothing makes it again. */
  public synchronized void close() {
    closed = true;
  }
}
