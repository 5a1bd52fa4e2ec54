package dev.larder.server.export;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Remembers which tag each mount point has had, so that ids do not depend on the order in which a
 * filesystem's mount points are met. There is a file for each, named by its signature. A file never
 * changes, so servers on several machines can share the directory.
 */
final class VolumeTags {
  private record Note(int format, long tag) {}

  private static final Logger LOG = LoggerFactory.getLogger(VolumeTags.class);
  private static final int FORMAT = 1;

  private volatile @Nullable Path directory;

  void keepIn(Path place) {
    directory = place;
  }

  Optional<Long> of(long signature) {
    return Optional.ofNullable(directory)
        .flatMap(place -> Sealed.read(Note.class, place.resolve(Disk.nameOf(signature))))
        .filter(note -> note.format == FORMAT)
        .map(Note::tag);
  }

  /** Returns the tag that holds, which is another if another server was quicker. */
  long assign(long signature, long tag) {
    Path place = directory;
    try {
      if (place != null) {
        Disk.createDirectories(place);
        Disk.createOnce(place.resolve(Disk.nameOf(signature)), Sealed.seal(new Note(FORMAT, tag)));
      }
    } catch (FsException e) {
      LOG.warn("cannot note how a disk's files are numbered: {}", e.getMessage());
    }
    return of(signature).orElse(tag);
  }
}
