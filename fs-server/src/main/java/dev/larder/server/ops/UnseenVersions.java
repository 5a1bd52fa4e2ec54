package dev.larder.server.ops;

import dev.larder.protocol.Digest;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.store.Conflicts;
import dev.larder.server.store.Digests;
import dev.larder.server.store.Versions;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps the file that a rename replaces, if the mount has not seen it as it is. */
public final class UnseenVersions {
  private static final Logger LOG = LoggerFactory.getLogger(UnseenVersions.class);

  private final Versions versions;
  private final Conflicts conflicts;

  public UnseenVersions(Versions versions, Conflicts conflicts) {
    this.versions = versions;
    this.conflicts = conflicts;
  }

  /** Runs the rename, unless the file must be kept and cannot be. The caller has its inode lock. */
  void replace(Item victim, Item successor, Request.Replace request, Runnable rename) {
    Stat before = victim.fd().stat();
    if (!victim.isFile() || before.links() != 1) {
      rename.run();
      return;
    }
    if (before.size() > 0
        && !versions.isCurrent(victim, before, request.seen())
        && !isKnownContent(victim, successor, request.content())) {
      keep(victim);
    }
    rename.run();
    try {
      // No lock holds a program on the host back.
      Stat after = victim.fd().stat();
      if (after.size() > 0 && (after.size() != before.size() || after.mtime() != before.mtime())) {
        keep(victim);
      }
    } catch (FsException e) {
      // On a network filesystem a file is out of reach once its last name is gone.
      if (!e.is(Errno.ESTALE, Errno.ENOENT)) {
        LOG.warn("cannot keep the last write to {}: {}", victim.path(), e.getMessage());
      }
    }
  }

  private boolean isKnownContent(Item victim, Item successor, Digest seen) {
    boolean mayBeEqual = successor.isFile() && successor.stat().size() == victim.stat().size();
    Digest next = mayBeEqual ? Digests.of(successor) : Digest.NONE;
    return Digests.versionIfAmong(versions, victim, List.of(seen, next)) != null;
  }

  private void keep(Item victim) {
    try (Fd content = victim.open(Posix.O_RDONLY)) {
      conflicts.keep(victim, content, "replaced by a mount that had not seen it");
    } catch (FsException e) {
      // Whoever may change the directory may replace a file that they could never have read.
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
    }
  }
}
