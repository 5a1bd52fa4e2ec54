package dev.larder.proxy.journal;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.StageWriter;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/**
 * Uploads the content that is too large for a batch itself. It remembers how far each upload has
 * come, so that a lost link costs only what was in flight. Only the holder of the sender's turn
 * uses it.
 */
final class StagedUploads {
  private static final class Upload {
    final long stage;

    /** How many pieces the server has confirmed. */
    int arrived;

    final StageWriter writer;

    Upload(Remote remote, Change change) {
      stage = remote.nextNumber();
      writer = new StageWriter(remote, () -> new Ref(0, change.place().path()), Link::join);
    }
  }

  /** {@code index} tells two uploads of one batch apart, which may share all their pieces. */
  private record Key(int index, List<Line.Spot> pieces) {}

  private static final int REQUESTS_IN_FLIGHT = 8;

  private static final long QUICK_MILLIS = 200;
  private static final long SLOW_MILLIS = 1000;

  private final Segments segments;
  private final Remote remote;

  private final Map<Key, Upload> uploads = new HashMap<>();

  private int piecesAtOnce = 1;

  StagedUploads(Segments segments, Remote remote) {
    this.segments = segments;
    this.remote = remote;
  }

  /** The plan's changes, each with the number of its stage. Stages of other plans are dropped. */
  List<Change> assignStages(List<Coalescer.Planned> plan) {
    Map<Key, Upload> earlier = new HashMap<>(uploads);
    uploads.clear();
    List<Change> changes = new ArrayList<>();
    for (Coalescer.Planned planned : plan) {
      Change change = planned.change();
      if (!planned.pieces().isEmpty()) {
        Key key = new Key(uploads.size(), planned.pieces());
        Upload begun = earlier.remove(key);
        Upload upload = begun != null ? begun : new Upload(remote, change);
        uploads.put(key, upload);
        change = change.withContent(change.content().orElseThrow().inStage(upload.stage));
      }
      changes.add(change);
    }
    earlier.values().forEach(this::drop);
    return changes;
  }

  /** Whether the server has confirmed any piece. */
  boolean hasBegun() {
    return uploads.values().stream().anyMatch(upload -> upload.arrived > 0);
  }

  /** Returns when the server has all the content of a change that {@link #assignStages} gave. */
  void fill(Change change) {
    long stage = change.content().map(Request.Patch::stage).orElse(0L);
    uploads.forEach(
        (key, upload) -> {
          if (upload.stage == stage) {
            send(upload, key.pieces, change);
          }
        });
  }

  private void send(Upload upload, List<Line.Spot> pieces, Change change) {
    boolean forNewFile = change.kind() == Change.Kind.CREATE;
    long size = change.content().orElseThrow().size();
    Deque<CompletableFuture<Integer>> inFlight = new ArrayDeque<>();
    for (int next = upload.arrived; upload.arrived < pieces.size(); ) {
      if (next == pieces.size() || inFlight.size() == REQUESTS_IN_FLIGHT) {
        long start = remote.clock().millis();
        upload.arrived = Link.join(inFlight.remove());
        adaptTo(remote.clock().millis() - start);
        continue;
      }
      int end = Math.min(pieces.size(), next + piecesAtOnce);
      List<Request.Extent> extents =
          pieces.subList(next, end).stream()
              .map(spot -> segments.read(spot).piece().orElseThrow())
              .toList();
      // Calling it the only copy has the stage outlast a lapse of the lease.
      Request.Stage request = new Request.Stage(upload.stage, extents, forNewFile, true);
      inFlight.add(upload.writer.send(request, size).thenApply(answer -> end));
      next = end;
    }
  }

  // Only a whole request is progress, to us and to a server that waits for our journal.
  private void adaptTo(long waitedMillis) {
    if (waitedMillis < QUICK_MILLIS) {
      piecesAtOnce = Math.min(Limits.CHUNK_BLOCKS, piecesAtOnce + 1);
    } else if (waitedMillis > SLOW_MILLIS) {
      piecesAtOnce = Math.max(1, piecesAtOnce / 2);
    }
  }

  /** Ends every upload: its batch has been answered, or the server has lost a part. */
  void dropAll() {
    uploads.values().forEach(this::drop);
    uploads.clear();
  }

  private void drop(Upload upload) {
    upload.writer.close();
    remote.tell(new Request.DropStage(upload.stage));
  }
}
