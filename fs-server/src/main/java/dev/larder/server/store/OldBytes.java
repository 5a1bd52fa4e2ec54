package dev.larder.server.store;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.server.Intent;
import dev.larder.server.support.Spills;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.TreeMap;

/**
 * Where the bytes of one old version are that later publishes have overwritten. Each undo file's
 * head is read once, and a block opens only the files that have a part of it.
 */
public final class OldBytes {
  private record Source(Path file, long dataOffset) {}

  private record Piece(long end, Source source) {}

  /** By their start. They do not overlap. */
  private final NavigableMap<Long, Piece> pieces = new TreeMap<>();

  private final Ranges covered = new Ranges();
  private OptionalLong oldSize = OptionalLong.empty();
  private final Spills spills;

  public OldBytes(Spills spills) {
    this.spills = spills;
  }

  /** Adds the undo file of the next publish. What earlier ones have saved is older, and so wins. */
  public void add(Path file) {
    try (UndoFile undo = open(file)) {
      if (oldSize.isEmpty()) {
        oldSize = OptionalLong.of(undo.undo().before().size());
      }
      Source source = new Source(file, undo.dataOffset());
      for (Ranges.Range saved : undo.undo().saved().within(0, oldSize.getAsLong()).list()) {
        Ranges fresh =
            Ranges.of(saved.start(), saved.end())
                .removeAll(covered.within(saved.start(), saved.end()));
        fresh.list().forEach(range -> pieces.put(range.start(), new Piece(range.end(), source)));
        covered.addAll(fresh);
      }
    }
  }

  /** What an undo file says of its publish; empty if it cannot be read. */
  public static Optional<Intent.Undo> headOf(Path file) {
    try (UndoFile undo = UndoFile.open(file)) {
      return undo == null ? Optional.empty() : undo.intent().undo();
    }
  }

  /** The bytes that publishes have written over or cut off, and that the undo files have. */
  public Ranges covered() {
    return covered.copy();
  }

  /** The size before the first publish; empty if there has been none. */
  OptionalLong oldSize() {
    return oldSize;
  }

  /**
   * Puts the old bytes into {@code data}, which holds the file as it is now from {@code offset}.
   */
  public void overlay(long offset, byte[] data) {
    if (pieces.isEmpty()) {
      return;
    }
    long end = offset + data.length;
    long first = Objects.requireNonNullElse(pieces.floorKey(offset), offset);
    Map<Source, Ranges> wanted = new HashMap<>();
    pieces
        .subMap(first, end)
        .forEach(
            (start, piece) -> {
              if (piece.end > offset) {
                wanted
                    .computeIfAbsent(piece.source, unused -> new Ranges())
                    .add(Math.max(start, offset), Math.min(piece.end, end));
              }
            });
    wanted.forEach((source, ranges) -> read(source, ranges, offset, data));
  }

  private void read(Source source, Ranges ranges, long offset, byte[] data) {
    try (UndoFile undo = open(source.file)) {
      for (Ranges.Range range : ranges.list()) {
        // Past the end of the undo file lies a hole, which this reads as zeros.
        undo.fd()
            .read(
                source.dataOffset + range.start(),
                data,
                (int) (range.start() - offset),
                (int) range.length());
      }
    }
  }

  private UndoFile open(Path file) {
    try (UndoFile record = UndoFile.open(file)) {
      UndoFile undo = record == null ? null : record.withBytes(spills::open);
      if (undo == null) {
        throw gone();
      }
      return undo;
    }
  }

  private static FsException gone() {
    return new FsException(Errno.ESTALE, "the file has changed, and the old bytes are gone");
  }
}
