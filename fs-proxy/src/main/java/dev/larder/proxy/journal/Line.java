package dev.larder.proxy.journal;

import dev.larder.protocol.Ranges;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Optional;

/**
 * One record in a journal's files. One of its parts is present, except that an entry has its {@link
 * Base bases} in the place of a piece, where a release that knows nothing of them passes them over.
 */
public record Line(
    Optional<Entry> entry, Optional<Request.Extent> piece, Optional<Checkpoint> checkpoint) {

  private record Bases(List<Base> all) {}

  /** The format of the bases, which they have as the piece's offset. */
  private static final long BASES_FORMAT = 1;

  /** Where a line is. */
  public record Spot(long segment, long position, int length) {}

  /**
   * A change.
   *
   * @param known the last batch that had been answered when it was logged
   * @param pieces the lines with content that is too large to be part of this one. Later entries
   *     may share them.
   * @param endsFile whether the file that it removes or replaces has no name left
   */
  public record Entry(
      long sequence, long known, Change change, List<Spot> pieces, boolean endsFile) {}

  /** The id that a local key has got. */
  public record Alias(long key, long id) {
    /** In place of a key: the id is the journal's own, since it has been branched. */
    static final long JOURNAL = -1;
  }

  /**
   * What has become of the entries up to {@code last}. The latest checkpoint holds.
   *
   * @param sending the entries of that batch, unless it has been answered
   * @param live those that the server has not applied
   * @param stranded the live ones that came after damage, and so are never sent
   * @param aliases for the local keys that live entries use
   */
  public record Checkpoint(
      long batch, long last, Ranges sending, Ranges live, Ranges stranded, List<Alias> aliases) {}

  static Line of(Entry entry, List<Base> bases) {
    Optional<Request.Extent> stored =
        bases.isEmpty()
            ? Optional.empty()
            : Optional.of(new Request.Extent(BASES_FORMAT, Sealed.seal(new Bases(bases))));
    return new Line(Optional.of(entry), stored, Optional.empty());
  }

  /** Of a line that has an entry. */
  List<Base> bases() {
    return piece
        .filter(it -> it.offset() == BASES_FORMAT)
        .flatMap(it -> Sealed.next(Bases.class, ByteBuffer.wrap(it.data())))
        .map(Bases::all)
        .orElse(List.of());
  }

  static Line of(Request.Extent piece) {
    return new Line(Optional.empty(), Optional.of(piece), Optional.empty());
  }

  static Line of(Checkpoint checkpoint) {
    return new Line(Optional.empty(), Optional.empty(), Optional.of(checkpoint));
  }
}
