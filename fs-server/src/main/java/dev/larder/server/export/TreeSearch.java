package dev.larder.server.export;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.function.BiFunction;
import java.util.function.BiPredicate;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** One search through the export for a file that is no longer at its path. */
final class TreeSearch {
  private static final int MOST_ENTRIES = 1_000_000;

  private final Ref ref;
  private final LastWalk last;
  private final Function<RemotePath, @Nullable Item> at;
  private final BiFunction<Long, RemotePath, @Nullable Item> matching;
  private final BiPredicate<Item, Ref> mayHold;

  /**
   * @param at opens whatever has a path
   * @param matching opens it only if it has this id
   * @param mayHold whether the file can have been moved into a directory
   */
  TreeSearch(
      Ref ref,
      LastWalk last,
      Function<RemotePath, @Nullable Item> at,
      BiFunction<Long, RemotePath, @Nullable Item> matching,
      BiPredicate<Item, Ref> mayHold) {
    this.ref = ref;
    this.last = last;
    this.at = at;
    this.matching = matching;
    this.mayHold = mayHold;
  }

  /** Looks at and below {@code top}. The caller closes the result. */
  @Nullable Item from(RemotePath top) {
    return last.covers(ref.path()) ? findAsSeen(top) : walk(top);
  }

  private @Nullable Item findAsSeen(RemotePath top) {
    boolean hasMoved = false;
    for (LastWalk.Sighting seen : last.sightingsOf(ref.id())) {
      try (Item item = at.apply(seen.path())) {
        if (item != null && item.id() == ref.id()) {
          return item.duplicate();
        }
        hasMoved |= item == null || item.stat().inode() != seen.inode();
      } catch (FsException e) {
        passOverIfUnreachable(e);
      }
    }
    return hasMoved ? walk(top) : null;
  }

  /** A first walk ends at the file. A later one goes on, since still more searches may follow. */
  private @Nullable Item walk(RemotePath top) {
    boolean goesOn = last.walks() > 0;
    last.begin();
    RemotePath found = null;
    Deque<RemotePath> queue = new ArrayDeque<>(List.of(top));
    for (int seen = 0; !queue.isEmpty() && seen < MOST_ENTRIES && (found == null || goesOn); ) {
      RemotePath next = queue.removeFirst();
      try (Item directory = at.apply(next)) {
        // The entry of a subvolume or a mount point does not have its inode number.
        found = directory != null && directory.id() == ref.id() ? next : found;
        for (At.Dirent entry : entriesToSearch(directory)) {
          seen++;
          if (found == null && FileIds.mayHaveInode(ref.id(), entry.inode())) {
            try (Item item = matching.apply(ref.id(), next.child(entry.name()))) {
              found = item == null ? null : item.path();
            }
          }
          if (entry.maybeDirectory() && ref.path().startsWith(next.child(entry.name()))) {
            queue.addFirst(next.child(entry.name()));
          } else if (entry.maybeDirectory()) {
            queue.addLast(next.child(entry.name()));
          }
        }
      } catch (FsException e) {
        passOverIfUnreachable(e);
      }
    }
    if (found == null || goesOn) {
      last.finish();
    }
    return found == null ? null : matching.apply(ref.id(), found);
  }

  private List<At.Dirent> entriesToSearch(@Nullable Item directory) {
    if (directory == null || !directory.isDirectory()) {
      return List.of();
    } else if (!mayHold.test(directory, ref)) {
      last.passOver(directory.path());
      return List.of();
    }
    List<At.Dirent> entries = At.entries(directory.fd(), 0, MOST_ENTRIES);
    last.add(directory, entries);
    return entries;
  }

  private static void passOverIfUnreachable(FsException failure) {
    if (!failure.is(Errno.EACCES, Errno.ENOENT, Errno.ENOTCONN)) {
      throw failure;
    }
  }
}
