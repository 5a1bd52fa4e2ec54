package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Which of the bytes past a file's old end are a publish's, and which were appended directly in the
 * meantime. Undoing the publish takes out only its own.
 *
 * <p>The notes lie at the end of the undo file. Only the first is synced, so they count only until
 * the machine restarts. Without them, all of the growth is the publish's.
 */
public final class Growth implements Held {
  /**
   * A write that was about to be made, and that lands wherever the file ends just then.
   *
   * @param from the least offset that it can have
   * @param head its first bytes, by which it is found
   * @param length {@link #ALL} if more writes follow, whose notes may have been lost
   */
  record Attempt(long from, byte[] head, long length) {}

  /**
   * One step. It settles the attempt of the note before it.
   *
   * @param ours further bytes that are the publish's
   * @param isUndone whether all of the publish's bytes have been taken out
   * @param carried others' bytes that the undoing is about to cut off, and must append again
   */
  public record Note(
      int format,
      String boot,
      Ranges ours,
      Optional<Attempt> attempt,
      boolean isUndone,
      Optional<Request.Extent> carried) {}

  /** How much of an append's start {@link #ofAppend} needs. */
  public static final int HEAD_BYTES = 256;

  private static final Logger LOG = LoggerFactory.getLogger(Growth.class);
  private static final int FORMAT = 1;
  private static final String BOOT = Posix.bootId();
  private static final long ALL = Limits.FILE_BYTES;

  /** Others' bytes are carried in memory while the publish's are cut from in front of them. */
  private static final long MOST_CARRIED = 16 << 20;

  private final Fd undoFile;
  private final long start;
  private long end;

  /** What an earlier undoing has noted as carried, as of the last {@link #oursIn}. */
  private Optional<Request.Extent> carried = Optional.empty();

  /** Takes over the descriptor of an undo file whose notes begin at this offset. */
  Growth(Fd undoFile, long start) {
    this.undoFile = undoFile;
    this.start = start;
    end = Math.max(start, undoFile.stat().size());
  }

  /** The first note of a publish that appends so many bytes, of which these are the first. */
  public static Note ofAppend(long oldSize, byte[] head, long length) {
    Attempt first = new Attempt(oldSize, head, length > Limits.CHUNK_BYTES ? ALL : length);
    return noteOf(new Ranges(), Optional.of(first));
  }

  /** The first note of any other publish. One that sets the size has the file's end to itself. */
  public static Note ofPatch(long oldSize, long newSize) {
    return noteOf(oldSize == newSize ? new Ranges() : Ranges.of(oldSize, ALL), Optional.empty());
  }

  private static Note noteOf(Ranges ours, Optional<Attempt> attempt) {
    return new Note(FORMAT, BOOT, ours, attempt, false, Optional.empty());
  }

  /** Writes to a descriptor that is appending. */
  public void append(Fd content, byte[] piece, boolean isLast) {
    long from = content.stat().size();
    byte[] head = Arrays.copyOf(piece, Math.min(piece.length, HEAD_BYTES));
    write(noteOf(new Ranges(), Optional.of(new Attempt(from, head, isLast ? piece.length : ALL))));
    try {
      content.write(0, piece);
    } catch (FsException e) {
      writeIfPossible(
          noteOf(locate(content, new Attempt(from, head, piece.length)), Optional.empty()));
      throw e;
    }
    long size = content.stat().size();
    Ranges landed =
        size == from + piece.length
            ? Ranges.of(from, size)
            : locate(content, new Attempt(from, head, piece.length));
    write(
        noteOf(
            landed, isLast ? Optional.empty() : Optional.of(new Attempt(size, new byte[0], ALL))));
  }

  /** Adds a hole. Unlike an append, that is not atomic. */
  public void extend(Fd content, long hole) {
    long from = content.stat().size();
    write(
        noteOf(
            Ranges.of(from, from + hole), Optional.of(new Attempt(from + hole, new byte[0], ALL))));
    content.truncate(from + hole);
  }

  /** Gives the file its old size, plus what others have appended. It may be repeated. */
  void undo(Fd content, long oldSize) {
    Ranges ours = oursIn(content, oldSize);
    long size = content.stat().size();
    long cut = size < oldSize ? oldSize : ours.within(oldSize, size).next(oldSize);
    if (cut < 0) {
      carried.ifPresent(bytes -> appendRest(content, bytes));
      return;
    }
    ByteArrayOutputStream theirs = new ByteArrayOutputStream();
    // Until the file stands still, so that little time is left for an append to be cut off.
    for (long read = cut; read < size; size = content.stat().size()) {
      Ranges more = Ranges.of(read, size).removeAll(ours);
      if (theirs.size() + more.total() > MOST_CARRIED) {
        theirs.reset();
        break;
      }
      more.forEachPiece(
          Limits.CHUNK_BYTES,
          piece -> theirs.writeBytes(content.read(piece.start(), (int) piece.length())));
      read = size;
    }
    Optional<Request.Extent> noted =
        Optional.of(new Request.Extent(cut, theirs.toByteArray()))
            .filter(it -> it.data().length > 0);
    if (noted.isPresent()) {
      writeIfPossible(new Note(FORMAT, BOOT, ours, Optional.empty(), false, noted));
    }
    content.truncate(cut);
    writeIfPossible(new Note(FORMAT, BOOT, new Ranges(), Optional.empty(), true, Optional.empty()));
    try (Held appending = content.appending()) {
      content.write(0, theirs.toByteArray());
    }
  }

  /** Finishes an undoing that was interrupted after its cut. */
  private static void appendRest(Fd content, Request.Extent carried) {
    byte[] bytes = carried.data();
    byte[] head = Arrays.copyOf(bytes, Math.min(bytes.length, HEAD_BYTES));
    int there = (int) locate(content, new Attempt(carried.offset(), head, bytes.length)).total();
    try (Held appending = content.appending()) {
      content.write(0, Arrays.copyOfRange(bytes, there, bytes.length));
    }
  }

  private Ranges oursIn(Fd content, long oldSize) {
    ByteBuffer in = ByteBuffer.wrap(undoFile.read(start, Math.toIntExact(end - start)));
    Ranges ours = new Ranges();
    Optional<Note> last = Optional.empty();
    for (var next = Sealed.next(Note.class, in);
        next.isPresent();
        next = Sealed.next(Note.class, in)) {
      last = next;
      carried = next.get().carried.isPresent() ? next.get().carried : carried;
      ours = next.get().isUndone ? new Ranges() : ours.addAll(next.get().ours);
    }
    // A note that was cut short would hide the next.
    end = start + in.position();
    if (last.filter(note -> note.format == FORMAT && note.boot.equals(BOOT)).isEmpty()) {
      return Ranges.of(oldSize, ALL);
    }
    return ours.addAll(last.get().attempt.map(it -> locate(content, it)).orElse(new Ranges()));
  }

  /** The bytes of a write that may have been made, in whole or in part. */
  private static Ranges locate(Fd content, Attempt attempt) {
    long size = content.stat().size();
    byte[] head = attempt.head;
    for (long base = attempt.from; base < size; base += Limits.CHUNK_BYTES) {
      byte[] bytes = new byte[(int) Math.min(size - base, Limits.CHUNK_BYTES + HEAD_BYTES)];
      content.read(base, bytes, 0, bytes.length);
      for (int at = 0; at < Math.min(bytes.length, Limits.CHUNK_BYTES); at++) {
        int compared = Math.min(head.length, bytes.length - at);
        // A few bytes at the end of another's append can match by chance. A write that runs out
        // of room ends with a sector.
        boolean mayEndHere =
            compared == head.length || base + at == attempt.from || size % 512 == 0;
        if (mayEndHere && Arrays.equals(bytes, at, at + compared, head, 0, compared)) {
          return Ranges.of(base + at, base + at + Math.min(attempt.length, size - base - at));
        }
      }
    }
    return new Ranges();
  }

  private void write(Note note) {
    byte[] bytes = Sealed.seal(note);
    undoFile.write(end, bytes);
    end += bytes.length;
  }

  private void writeIfPossible(Note note) {
    try {
      write(note);
    } catch (FsException e) {
      LOG.debug("cannot write to an undo file: {}", e.getMessage());
    }
  }

  @Override
  public void close() {
    undoFile.close();
  }
}
