package dev.larder.proxy.files.ahead;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;

/** Guesses which names the next path will have, from the order of the earlier lookups. */
final class PathGuesses {
  /** Looks at what is cached. */
  interface Directories {
    /** The id of the directory with this name; 0 if none is known. */
    long at(long parent, Name name);
  }

  private record Place(long directory, Name name) {}

  private static final int REMEMBERED = 50_000;
  private static final int DEEPEST = 64;

  /** Names in one directory, so that some of the budget is left for those above. */
  private static final int WIDEST = 8;

  private final Directories directories;
  private final Cache<Long, Name> latest =
      Caffeine.newBuilder().maximumSize(REMEMBERED).executor(Runnable::run).build();
  private final Cache<Place, Name> following =
      Caffeine.newBuilder().maximumSize(REMEMBERED).executor(Runnable::run).build();

  PathGuesses(Directories directories) {
    this.directories = directories;
  }

  void lookedUp(long directory, Name name) {
    Name before = latest.asMap().put(directory, name);
    if (before != null && !before.equals(name)) {
      following.put(new Place(directory, before), name);
    }
  }

  /**
   * The latest path below a directory, and up to {@code others} names that have followed its names
   * before, the deepest first.
   */
  List<Request.Siblings> below(Ref directory, int others) {
    Search search = new Search(others);
    search.visit(directory, 0, true);
    return search.groups;
  }

  private final class Search {
    final List<Request.Siblings> groups = new ArrayList<>();
    int left;

    Search(int others) {
      left = others;
    }

    void visit(Ref directory, int depth, boolean isOnLatestPath) {
      List<Name> names = new ArrayList<>();
      groups.add(new Request.Siblings(directory, names));
      Name name = depth < DEEPEST ? latest.getIfPresent(directory.id()) : null;
      for (boolean isFree = isOnLatestPath;
          name != null && names.size() < WIDEST && !names.contains(name) && (isFree || left-- > 0);
          isFree = false) {
        names.add(name);
        long child = directories.at(directory.id(), name);
        if (child != 0) {
          visit(new Ref(child, directory.path().child(name)), depth + 1, isFree);
        }
        name = following.getIfPresent(new Place(directory.id(), name));
      }
    }
  }
}
