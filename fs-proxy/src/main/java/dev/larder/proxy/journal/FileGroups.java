package dev.larder.proxy.journal;

import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.FileGroup;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.remote.Remote;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.Predicate;

/**
 * Keeps each {@link FileGroup} whole. The server settles conflicts file by file, so before changes
 * that were made without a delegation are sent, their groups are looked at there. If someone else
 * has touched one, its pending changes are rewritten into ones that meet no conflict.
 *
 * <p>Only the holder of the sender's turn uses it.
 */
public final class FileGroups {
  /** What this needs of the mount. */
  public interface Mount {
    /** The file that was last heard to have the name. */
    Optional<Attr> lastAt(long directory, Name name);

    /** The names last heard, with their files' ids. */
    Map<Name, Long> lastNames(long directory);

    /** These files' pending content has gone to a conflict copy. */
    void setAside(Set<Long> keys);
  }

  /** Does that for one kind of group. */
  interface Keeper {
    /** Looks at the groups of a batch that is yet to be sent. Returns whether it rewrote any. */
    boolean separate(List<Logged> batch, Mount mount);

    /** All changes from now on are under delegations. */
    void caughtUp();
  }

  /** How our batches have left files, by id. */
  private final Map<Long, Version> left = new HashMap<>();

  private final List<Keeper> keepers;

  FileGroups(Journal journal, Remote remote, BiConsumer<Logged, FsException> refuse) {
    Predicate<Attr> isAsLeft =
        file -> file.version().sameContent(left.getOrDefault(file.id(), Version.NONE));
    keepers =
        List.of(
            new Databases(journal, remote, refuse, isAsLeft),
            new Repositories(journal, remote, refuse, isAsLeft));
  }

  void answered(List<Reply.Settled> files, boolean isGuarded) {
    if (isGuarded) {
      left.clear();
      keepers.forEach(Keeper::caughtUp);
    } else {
      files.forEach(file -> left.put(file.id(), file.version()));
    }
  }

  /** See {@link Keeper#separate}. */
  boolean separate(List<Logged> batch, Mount mount) {
    return keepers.stream().anyMatch(keeper -> keeper.separate(batch, mount));
  }
}
