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
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * A journal file that is open for reading: its intent, the old bytes behind it, and then the notes
 * of its {@link Growth}.
 */
record UndoFile(Fd fd, Intent intent, long dataOffset) implements Held {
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
    UndoFile file = null;
    try {
      ByteBuffer length = ByteBuffer.allocate(Integer.BYTES);
      fd.read(0, length.array(), 0, Integer.BYTES);
      int room = Math.max(0, Math.min(length.getInt(), 4 * Limits.FRAME_BYTES)) + Long.BYTES;
      byte[] head = new byte[room];
      ByteBuffer in = ByteBuffer.wrap(head, 0, fd.read(0, head, 0, room));
      Optional<Intent> intent = Sealed.next(Intent.class, in);
      file = intent.map(i -> new UndoFile(fd, i, Blocks.wholePages(in.position()))).orElse(null);
      return file;
    } finally {
      if (file == null) {
        fd.close();
      }
    }
  }

  /** Writes the intent, and the bytes that it says are saved, durably. */
  static void write(Path path, Intent intent, Growth.Note growth, Fd content) {
    Intent.Undo undo = intent.undo().orElseThrow();
    byte[] head = Sealed.seal(intent);
    try (Fd fd = Fd.open(path, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
      fd.write(0, head);
      content.copyTo(fd, content.dataWithin(undo.saved()), Blocks.wholePages(head.length));
      fd.write(notesAt(undo, Blocks.wholePages(head.length)), Sealed.seal(growth));
      fd.sync();
    }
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
