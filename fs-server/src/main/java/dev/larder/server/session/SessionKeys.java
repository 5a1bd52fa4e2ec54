package dev.larder.server.session;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.support.Grant;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.function.LongPredicate;
import java.util.function.Supplier;

/**
 * Which key each session's id belongs to, as an empty file named "session-holder". An id is no
 * secret, and its uploads outlast a lapse or a restart, so no other key may join under it.
 */
final class SessionKeys {
  private final Path directory;
  private final Reserve reserve;

  /** Keeps a prune from deleting the file of a session that has just come back. */
  private final Object lock = new Object();

  SessionKeys(StateDir state) {
    directory = state.directory("session-keys");
    reserve = state.reserve();
  }

  /** The owner may use any id, since it can read everything. */
  boolean allows(long session, Grant grant) {
    String own = nameOf(session, grant);
    return grant.isOwner()
        || Disk.list(directory).stream()
            .noneMatch(name -> name.startsWith(Disk.nameOf(session) + "-") && !name.equals(own));
  }

  /** Call it once the session counts as living. */
  void note(long session, Grant grant) {
    Path file = directory.resolve(nameOf(session, grant));
    synchronized (lock) {
      if (Disk.stat(file).isEmpty()) {
        reserve.run(() -> Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT).close());
        Disk.sync(directory);
      }
    }
  }

  void prune(Supplier<Set<Long>> livingSessions, LongPredicate hasUploads) {
    synchronized (lock) {
      List<String> names = Disk.list(directory);
      Set<Long> living = names.isEmpty() ? Set.of() : livingSessions.get();
      for (String name : names) {
        if (Disk.idOf(name.split("-", 2)[0]).stream()
            .anyMatch(session -> !living.contains(session) && !hasUploads.test(session))) {
          Disk.delete(directory.resolve(name));
        }
      }
    }
  }

  private static String nameOf(long session, Grant grant) {
    return Disk.nameOf(session) + "-" + grant.holder();
  }
}
