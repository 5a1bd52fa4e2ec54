package dev.larder.proxy.conflicts;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * Moves conflict copies out of the tree, to where the server keeps versions. The server has a copy
 * durably before it is removed, and it is removed only if no one has changed it since.
 */
record AsideCopies(GuardedChanges changes, ServerConflicts server) {

  /** Returns the id that the conflict has from now on. ESTALE says that it is worth another try. */
  String move(OpenConflict conflict, Optional<byte[]> base) {
    Sighting main = changes.look(conflict.copy());
    if (!main.isFile()) {
      throw new FsException(Errno.EINVAL, "it is no regular file");
    }
    long id = main.expected().version().stamp();
    List<Sighting> journals = new ArrayList<>();
    for (String suffix : Companions.WITH_DATA) {
      Sighting journal = Companions.of(conflict.copy(), suffix).map(changes::look).orElse(null);
      if (journal != null && journal.isFile()) {
        server.keep(
            journal, Companions.of(conflict.path(), suffix).orElseThrow(), id, Optional.empty());
        journals.add(journal);
      }
    }
    server.keep(main, conflict.path(), 0, base);
    if (!changes.apply(main.removal())) {
      // The copy has been changed or removed since, so what the server has kept is outdated.
      server.drop(id);
      journals.forEach(journal -> server.drop(journal.expected().version().stamp()));
      throw new FsException(Errno.ESTALE, "it has just been changed");
    }
    journals.forEach(journal -> changes.apply(journal.removal()));
    return ServerConflicts.idOf(id);
  }
}
