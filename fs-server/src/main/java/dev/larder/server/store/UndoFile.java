package dev.larder.server.store;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.Intent;
import dev.larder.server.support.Spills;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * A record of the {@code IntentLog} that is open for reading: its intent, the old bytes behind it,
 * and then the notes of its {@link Growth}.
 */
record UndoFile(Fd fd, Intent intent, long dataOffset, Optional<Spills.Pointer> spill)
    implements Held {
  /** Returns null if the file is absent, or its head is incomplete. */
  static @Nullable UndoFile open(Path path) {
    Fd fd;
    try {
      fd = Fd.open(path, Posix.O_RDONLY);
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ESTALE)) {
        return null;
      }
      throw e;
    }
    return read(fd);
  }

  /** Takes over the descriptor. */
  private static @Nullable UndoFile read(Fd fd) {
    UndoFile file = null;
    try {
      ByteBuffer length = ByteBuffer.allocate(Integer.BYTES);
      fd.read(0, length.array(), 0, Integer.BYTES);
      int room = Math.max(0, Math.min(length.getInt(), 4 * Limits.FRAME_BYTES)) + Long.BYTES;
      byte[] head = new byte[room];
      ByteBuffer in = ByteBuffer.wrap(head, 0, fd.read(0, head, 0, room));
      Optional<Spills.Pointer> spill = Spills.pointerIn(in);
      Optional<Intent> intent =
          Sealed.next(
              Intent.class, spill.map(pointer -> ByteBuffer.wrap(pointer.note())).orElse(in));
      file =
          intent
              .map(i -> new UndoFile(fd, i, Blocks.wholePages(in.position()), spill))
              .orElse(null);
      return file;
    } finally {
      if (file == null) {
        fd.close();
      }
    }
  }

  /** Writes the intent, and the bytes that it says are saved, durably. */
  static void write(Fd fd, Intent intent, Growth.Note growth, Fd content) {
    Intent.Undo undo = intent.undo().orElseThrow();
    byte[] head = Sealed.seal(intent);

    fd.write(0, head);
    content.copyTo(fd, content.dataWithin(undo.saved()), Blocks.wholePages(head.length));
    fd.write(notesAt(undo, Blocks.wholePages(head.length)), Sealed.seal(growth));
    fd.sync();
  }

  /**
   * Opens the file that has the old bytes. That is another one if the state directory had no room
   * for them; null if it cannot be found.
   */
  @Nullable UndoFile withBytes(Function<Spills.Pointer, @Nullable Fd> find) {
    if (spill.isEmpty()) {
      return new UndoFile(fd.reopen(Posix.O_RDONLY), intent, dataOffset, spill);
    }
    Fd spilled = find.apply(spill.get());
    return spilled == null ? null : read(spilled);
  }

  String describePlace() {
    return spill
        .map(pointer -> "/" + pointer.directory().child(pointer.name()))
        .orElse(fd.toString());
  }

  private static long notesAt(Intent.Undo undo, long dataOffset) {
    List<Ranges.Range> saved = undo.saved().list();
    return dataOffset + (saved.isEmpty() ? 0 : saved.get(saved.size() - 1).end());
  }

  Growth openGrowth() {
    return new Growth(fd.reopen(Posix.O_RDWR), notesAt(undo(), dataOffset));
  }

  Intent.Undo undo() {
    return intent.undo().orElseThrow();
  }

  /** Gives the file its old bytes, and takes out those that were added. It may be repeated. */
  void restore(Fd content) {
    try (Growth growth = openGrowth()) {
      growth.undo(content, undo().before().size());
    }
    Ranges stored = new Ranges();
    for (Ranges.Range range : fd.dataWithin(Ranges.of(dataOffset, fd.stat().size())).list()) {
      stored.addAll(undo().saved().within(range.start() - dataOffset, range.end() - dataOffset));
    }
    // Holes first: on a full disk they free the room that the rest may need.
    content.zero(undo().saved().copy().removeAll(stored));
    stored.forEachPiece(
        Limits.CHUNK_BYTES,
        piece ->
            content.write(
                piece.start(), fd.read(dataOffset + piece.start(), (int) piece.length())));
  }

  @Override
  public void close() {
    fd.close();
  }
}
