package dev.larder.server.stage;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A patch together with its stage, ready to be written to a file. */
public final class StagedPatch {
  private final Request.Patch patch;
  private final Path stagePath;
  private final @Nullable Stage stage;

  StagedPatch(Request.Patch patch, Path stagePath, @Nullable Stage stage) {
    this.patch = patch;
    this.stagePath = stagePath;
    this.stage = stage;
    validate();
  }

  public Request.Patch patch() {
    return patch;
  }

  public Path stagePath() {
    return stagePath;
  }

  /** Whether every byte that the patch takes from the stage is there. */
  public boolean isComplete() {
    return patch.staged().isEmpty() || (stage != null && stage.has(patch.staged()));
  }

  /** Whether the stage is a file in the export, and not at {@link #stagePath}. */
  public boolean isSpilled() {
    return stage != null && stage.isSpilled();
  }

  public Fd openStage(int flags) {
    return requireNonNull(stage).reopen(flags);
  }

  /** Throws if the stage has lost bytes to a disk error. Call it after reading or syncing it. */
  public void requireIntact() {
    if (stage != null) {
      stage.requireIntact();
    }
  }

  static Ranges rangesOf(List<Request.Extent> extents) {
    Ranges bytes = new Ranges();
    for (Request.Extent extent : extents) {
      if (extent.offset() < 0 || extent.offset() > Limits.FILE_BYTES - extent.data().length) {
        throw new FsException(Errno.EFBIG, "an offset is out of range");
      }
      bytes.add(extent.offset(), extent.offset() + extent.data().length);
    }
    return bytes;
  }

  private void validate() {
    if (patch.size() < 0
        || patch.size() > Limits.FILE_BYTES
        || patch.appendedFrom() > patch.size()
        || touched().next(patch.size()) >= 0) {
      throw new FsException(Errno.EINVAL, "a patch reaches past the size that it states");
    }
  }

  /** Every byte that the patch sets. */
  public Ranges touched() {
    return rangesOf(patch.inline()).addAll(patch.staged()).addAll(patch.zeroed());
  }

  /** The bytes that the patch sets and that may be other than zero. */
  public Ranges data() {
    return rangesOf(patch.inline()).addAll(patch.staged());
  }

  /** What these bytes are once the patch is written to an empty file. */
  public byte[] read(long offset, int length) {
    byte[] bytes = new byte[length];
    Ranges staged = patch.staged().within(offset, offset + length);
    if (!staged.isEmpty()) {
      try (Fd source = openStage(Posix.O_RDONLY)) {
        staged
            .list()
            .forEach(
                range ->
                    source.read(
                        range.start(),
                        bytes,
                        (int) (range.start() - offset),
                        (int) range.length()));
      }
      requireIntact();
    }
    for (Request.Extent extent : patch.inline()) {
      long start = Math.max(offset, extent.offset());
      long end = Math.min(offset + length, extent.offset() + extent.data().length);
      if (start < end) {
        System.arraycopy(
            extent.data(),
            (int) (start - extent.offset()),
            bytes,
            (int) (start - offset),
            (int) (end - start));
      }
    }
    return bytes;
  }

  /** Whether the patch needs no base. */
  public boolean isWhole() {
    return touched().covers(0, patch.size());
  }

  public boolean isAppend() {
    return patch.appendedFrom() >= 0 && touched().covers(patch.appendedFrom(), patch.size());
  }

  /** Writes the patch's bytes from {@code start} on, each {@code shift} further into the file. */
  public void writeTo(Fd file, long start, long shift) {
    if (!patch.staged().isEmpty()) {
      try (Fd source = openStage(Posix.O_RDONLY)) {
        Ranges bytes = patch.staged().within(start, patch.size());
        // Any other patch is written in place, which leaves the file's blocks where they are.
        (requireNonNull(stage).hasCopies ? source.shareWith(file, bytes, shift) : bytes)
            .forEachPiece(
                Limits.CHUNK_BYTES,
                piece -> {
                  file.write(
                      piece.start() + shift, source.read(piece.start(), (int) piece.length()));
                  file.startSync(piece.start() + shift, piece.length());
                });
      }
      requireIntact();
    }
    writeInline(file, start, shift);
  }

  /**
   * Gives an empty file the patch's bytes from {@code start} on, and the size that goes with them.
   */
  public void fill(Fd empty, long start) {
    writeTo(empty, start, -start);
    if (patch.size() > start && !data().contains(patch.size() - 1)) {
      empty.truncate(patch.size() - start);
    }
  }

  /** Writes the patch's bytes that come before its additions. */
  public void writeStartTo(Fd file) {
    data()
        .within(0, patch.appendedFrom())
        .forEachPiece(Limits.CHUNK_BYTES, piece -> file.write(piece.start(), read(piece)));
  }

  /** The parts of the additions that are to be written. Only a large hole is worth leaving out. */
  public Ranges additions() {
    Ranges written = Ranges.of(patch.appendedFrom(), patch.size());
    written.copy().removeAll(data()).list().stream()
        .filter(hole -> hole.length() > Limits.CHUNK_BYTES)
        .forEach(hole -> written.remove(hole.start(), hole.end()));
    return written;
  }

  public byte[] read(Ranges.Range piece) {
    return read(piece.start(), (int) piece.length());
  }

  /** Makes the stage itself the whole content that the patch gives an empty file. */
  public void completeStage(Fd stageFile) {
    stageFile.zero(Ranges.of(0, stageFile.stat().size()).removeAll(patch.staged()));
    writeInline(stageFile, 0, 0);
    stageFile.truncate(patch.size());
  }

  private void writeInline(Fd file, long start, long shift) {
    for (Request.Extent extent : patch.inline()) {
      int skipped = (int) Math.max(0, Math.min(extent.data().length, start - extent.offset()));
      file.write(
          extent.offset() + skipped + shift,
          extent.data(),
          skipped,
          extent.data().length - skipped);
    }
  }
}
