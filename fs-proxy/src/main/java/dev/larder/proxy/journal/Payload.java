package dev.larder.proxy.journal;

import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * The content of a change that is about to be logged. What is too large for the change's own line
 * goes into the journal first, without the journal's lock.
 */
public final class Payload implements Held {
  private record Piece(Line.Spot spot, int length) {}

  private final Segments segments;
  private final boolean inline;
  private final List<Request.Extent> extents = new ArrayList<>();
  private final Ranges covered = new Ranges();

  private final Map<Long, Piece> byOffset = new HashMap<>();
  final List<Line.Spot> pieces = new ArrayList<>();

  Payload(Segments segments, long bytes) {
    this.segments = segments;
    inline = bytes <= Limits.CHUNK_BYTES;
  }

  /** Returns false if the cache has no room. */
  public boolean add(long offset, byte[] data) {
    Request.Extent extent = new Request.Extent(offset, data);
    covered.add(offset, offset + data.length);
    if (inline) {
      return extents.add(extent);
    }
    Line.Spot spot = segments.append(Line.of(extent));
    if (spot == null) {
      return false;
    }
    byOffset.put(offset, new Piece(spot, data.length));
    return pieces.add(spot);
  }

  /** Takes a block from earlier content without copying it. Returns false if it cannot. */
  public boolean share(Payload earlier, long offset, int length) {
    Piece piece = earlier.byOffset.get(offset);
    if (inline || piece == null || piece.length != length || !segments.tryRetain(piece.spot)) {
      return false;
    }
    covered.add(offset, offset + length);
    byOffset.put(offset, piece);
    return pieces.add(piece.spot);
  }

  public boolean canBeShared() {
    return !inline;
  }

  /** The file from {@code start} on. What has not been added is zero. */
  public Request.Patch patch(long start, long size, long appendedFrom) {
    Ranges zeroed = Ranges.of(start, size).removeAll(covered);
    return new Request.Patch(
        Version.NONE, size, 0, inline ? new Ranges() : covered, extents, zeroed, appendedFrom);
  }

  /** A change that has been logged keeps the pieces. */
  @Override
  public void close() {
    pieces.forEach(segments::release);
  }
}
