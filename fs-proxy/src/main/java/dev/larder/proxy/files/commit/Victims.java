package dev.larder.proxy.files.commit;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import java.util.Optional;

/** What a removal and a rename do about the file that loses its name. */
final class Victims {
  private Victims() {}

  /** Whether it may lose the name in the journal. It may ask the server for a listing. */
  static boolean mayGo(Parts parts, Inode victim) {
    if (!victim.isDirectory() || isEmpty(parts, victim)) {
      return true;
    } else if (parts.writeBack().offline.state().isLocal()) {
      throw new FsException(Errno.ENOTEMPTY, "the directory is not empty");
    }
    return false;
  }

  private static boolean isEmpty(Parts parts, Inode directory) {
    Overlay.Names names = parts.overlay().in(directory);
    try {
      return names.claimed().values().stream().allMatch(Optional::isEmpty)
          && (names.whole()
              || parts.inodes().listOnServer(directory).stream()
                  .allMatch(listed -> names.claimed().containsKey(listed.name())));
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return false;
    }
  }

  /**
   * Pending content may become a conflict copy, which would go with this name although another
   * remains.
   */
  static boolean hasContentToLose(Parts parts, Inode victim) {
    return parts.writeBack().offline.state().isLocal()
        && victim.attr().links() > 1
        && parts.overlay().isRewritten(victim);
  }

  /** Frees the cache of a file whose last name has gone in the journal. */
  static void freeLogged(Parts parts, Inode victim) {
    // Offline the journal keeps the views open for long, and with them what found no room in it.
    if (victim.isRemoved() && parts.writeBack().offline.state().isLocal()) {
      parts.views().forEach(victim, View::forgetChanges);
    }
    Journal journal = parts.writeBack().journal;
    // Under the lock, so that the server's answer comes after this, and drops it.
    synchronized (journal.lock) {
      if (victim.isRemoved() && victim.isFile() && victim.hasLoggedChanges()) {
        journal.conflicts.bases.keepRemoved(victim.key());
      }
    }
    if (victim.life() == Inode.Life.REMOVED) {
      parts.cache().evict(victim.id());
    }
  }

  /** Frees the cache of the files that have no name left by the server's answer. */
  static void freeRemoved(Parts parts, Answer<Reply.Changed> answer) {
    for (Attr attr : answer.reply().facts().attrs()) {
      if (attr.links() == 0) {
        parts.inodes().removed(attr.id());
        parts.cache().evict(attr.id());
      }
    }
  }
}
