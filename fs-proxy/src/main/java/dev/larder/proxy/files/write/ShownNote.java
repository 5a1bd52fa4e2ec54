package dev.larder.proxy.files.write;

import dev.larder.protocol.Attr;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.files.Note;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Optional;

/**
 * How programs saw a file when its publish began. It follows the {@link Note} in the same file,
 * where a release that does not know it never looks.
 */
public record ShownNote(Request.Op op, Attr shown) {
  /** What the note's file says for this publish. It may end in the remains of an earlier one. */
  public static Optional<Attr> read(Path noteFile, Request.Op publish) {
    ByteBuffer in = ByteBuffer.wrap(Disk.read(noteFile).orElse(new byte[0]));
    return Sealed.next(Note.class, in)
        .flatMap(note -> Sealed.next(ShownNote.class, in))
        .filter(found -> found.op.equals(publish))
        .map(ShownNote::shown);
  }
}
