package dev.larder.server.archive;

import static dev.larder.server.archive.ArchiveStore.attempt;

import dev.larder.protocol.Held;
import dev.larder.protocol.parallel.Parallel;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Item;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** Copies of the files that a batch is about to remove, made together so that they share syncs. */
final class EarlyCopies {
  private record Copy(FileState state, Path file) {}

  private final ArchiveStore store;
  private final Map<Long, Copy> byId = new ConcurrentHashMap<>();

  EarlyCopies(ArchiveStore store) {
    this.store = store;
  }

  /** Closing the result deletes those that have not been taken. */
  Held make(List<Item> files, Parallel workers) {
    workers.forEach(files, file -> attempt(() -> copy(file)));
    Held cleaning = () -> files.forEach(file -> drop(byId.remove(file.id())));
    if (!attempt(store.files::syncPending)) {
      cleaning.close();
    }
    return cleaning;
  }

  private void copy(Item file) {
    try (Fd content = file.open(Posix.O_RDONLY)) {
      Stat stat = content.stat();
      Event removal =
          Event.of(store.now(), Event.Kind.REMOVED, "", EventPaths.of(file.path()))
              .savedAs(Event.Saved.FILE);
      if (SavedFiles.nameSuffices(removal)) {
        Path copy = store.files.copyAhead(removal, content, stat);
        drop(byId.put(file.id(), new Copy(FileState.of(file.id(), stat), copy)));
      }
    }
  }

  /** Makes the file's copy the event's, if it has one that is still true. */
  boolean take(Event event, Stat stat) {
    Copy copy = byId.remove(event.before().id());
    if (copy != null
        && copy.state.equals(event.before())
        && attempt(() -> store.files.adopt(event, copy.file, stat))) {
      return true;
    }
    drop(copy);
    return false;
  }

  private static void drop(@Nullable Copy copy) {
    if (copy != null) {
      attempt(() -> Disk.delete(copy.file));
    }
  }
}
