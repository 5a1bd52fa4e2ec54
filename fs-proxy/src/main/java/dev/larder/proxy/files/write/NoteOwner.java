package dev.larder.proxy.files.write;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.files.Note;
import java.nio.ByteBuffer;
import java.util.Optional;

/**
 * Ends a note, and says which copy it describes: notes' files are reused, so after a power loss one
 * can hold another's. The notes of earlier releases lack it.
 */
public record NoteOwner(long copy) {
  /** The copy's note, unless it is missing, damaged or another's. */
  public static Optional<Note> noteOf(CacheDir directory, long copy) {
    ByteBuffer in = ByteBuffer.wrap(Disk.read(directory.note(copy)).orElse(new byte[0]));
    Optional<Note> note = Sealed.next(Note.class, in);
    Sealed.next(ShownNote.class, in);
    boolean isAnothers = Sealed.next(NoteOwner.class, in).filter(it -> it.copy != copy).isPresent();
    return isAnothers ? Optional.empty() : note;
  }
}
