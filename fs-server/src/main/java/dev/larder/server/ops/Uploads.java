package dev.larder.server.ops;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.reuse.ContentFinder;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.stage.Staging;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** Fills, reads and drops stages. */
public final class Uploads {
  private final Export export;
  private final Staging staging;
  private final ContentSearch search;

  public Uploads(Export export, Staging staging) {
    this.export = export;
    this.staging = staging;
    search = new ContentSearch(export);
  }

  public Reply.Done stage(Session session, Request.Stage request) {
    staging.write(session.id(), request, export::recentPaths);
    return new Reply.Done();
  }

  public Reply.Staged stageKnown(Session session, Request.StageKnown request) {
    Optional<byte[]> data = readKnown(request);
    if (data.isPresent()) {
      List<Request.Extent> block = List.of(new Request.Extent(request.offset(), data.get()));
      staging.write(
          session.id(),
          new Request.Stage(request.stage(), block, false, false),
          () -> List.of(request.file().path()));
    }
    return new Reply.Staged(data.isPresent());
  }

  public Reply.Taken take(Session session, Request.Offer offer) {
    ContentFinder.Found found = search.find(session, offer);
    if (!found.places().isEmpty()) {
      List<Request.Extent> extents =
          Request.Extent.of(offer.offset(), found.data(), found.places());
      stage(session, offer.stage().with(extents));
    }
    return new Reply.Taken(found.places());
  }

  public Reply.Done copy(Session session, Request.StageCopy request, ContentReads reads) {
    long last = Limits.FILE_BYTES - request.length();
    if (request.length() <= 0
        || request.length() > Request.StageCopy.MOST_BYTES
        || Math.min(request.from(), request.to()) < 0
        || Math.max(request.from(), request.to()) > last) {
      throw new FsException(Errno.EINVAL, "a copy is out of range");
    }
    Ranges target = Ranges.of(request.to(), request.to() + request.length());
    reads.copy(
        session,
        request,
        fill -> staging.write(session.id(), request.stage(), target, fill, export::recentPaths));
    return new Reply.Done();
  }

  public Reply.Bytes read(Session session, Request.ReadStage request) {
    return new Reply.Bytes(staging.read(session.id(), request));
  }

  public Reply.Done drop(Session session, Request.DropStage request) {
    search.end(session, request.stage());
    staging.drop(session.id(), request.stage());
    return new Reply.Done();
  }

  /** Reads a block of the file as it is now, if it has this hash. */
  private Optional<byte[]> readKnown(Request.StageKnown request) {
    if (request.length() < 0 || request.length() > Blocks.SIZE || request.offset() < 0) {
      throw new FsException(Errno.EINVAL, "not a block");
    }
    try (Item item = export.find(request.file())) {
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
}
