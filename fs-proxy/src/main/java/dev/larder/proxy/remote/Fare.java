package dev.larder.proxy.remote;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.Set;

/**
 * What a request pays under a {@link BandwidthLimit}.
 *
 * @param up the content that it carries
 * @param down the content that it asks for: 0 if only the answer will tell, and -1 for none
 * @param mayBring whether the answer can have content, asked for or not
 * @param stage the upload that it belongs to, or 0
 */
record Fare(long up, long down, boolean mayBring, long stage) {
  private static final int PIECE_BYTES = 44;
  private static final Set<Class<?>> OF_UNKNOWN_SIZE =
      Set.of(
          Request.ListPieces.class,
          Request.Follow.class,
          Request.ReadConflict.class,
          ConflictMessages.ReadConflictBase.class,
          HistoryRequest.ReadVersion.class);

  static Fare of(Request<?> request) {
    long down = bytesExpected(request);
    // An open brings the content of a small file after all, if that has changed.
    boolean mayBring = down >= 0 || request instanceof Request.Open;
    return new Fare(bytesSent(request), down, mayBring, stageOf(request));
  }

  private static long bytesSent(Request<?> request) {
    if (request instanceof Request.Stage stage) {
      return bytesOf(stage.extents());
    } else if (request instanceof Request.Offer offer) {
      return (long) offer.pieces().size() * PIECE_BYTES;
    } else if (request instanceof Request.PublishFrom from) {
      return bytesSent(from.publish());
    } else if (request instanceof Request.BatchFrom from) {
      return bytesSent(from.batch());
    } else if (request instanceof Request.Publish publish) {
      return bytesOf(publish.patch().inline());
    } else if (request instanceof Request.Batch batch) {
      return batch.changes().stream()
          .flatMap(change -> change.content().stream())
          .mapToLong(patch -> bytesOf(patch.inline()))
          .sum();
    }
    return 0;
  }

  private static long bytesOf(List<Request.Extent> extents) {
    return extents.stream().mapToLong(extent -> extent.data().length).sum();
  }

  private static long stageOf(Request<?> request) {
    if (request instanceof Request.Stage stage) {
      return stage.stage();
    } else if (request instanceof Request.Offer offer) {
      return offer.stage().stage();
    } else if (request instanceof Request.StageCopy copy) {
      return copy.stage().stage();
    } else if (request instanceof Request.StageKnown known) {
      return known.stage();
    }
    return request instanceof Request.DropStage drop ? drop.stage() : 0;
  }

  private static long bytesExpected(Request<?> request) {
    if (request instanceof Request.Read read) {
      return read.hashes().isEmpty() ? -1 : (long) read.hashes().size() * Blocks.SIZE;
    } else if (request instanceof Request.ReadParts parts) {
      return parts.places().total();
    } else if (request instanceof Request.ReadStage read) {
      return read.length();
    } else if (request instanceof Request.Open open) {
      return open.wantFirstBlock() && !open.haveAll() ? 0 : -1;
    } else if (request instanceof Request.FetchFiles || request instanceof Request.Prefetch) {
      // Several are under way at once, so each must pay something first.
      return Blocks.SIZE;
    }
    return OF_UNKNOWN_SIZE.contains(request.getClass()) ? 0 : -1;
  }
}
