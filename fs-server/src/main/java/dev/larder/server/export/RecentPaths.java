package dev.larder.server.export;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.RemotePath;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.stream.Stream;

/** The last few paths that requests have named. An upload does not say which file it is for. */
final class RecentPaths {
  private static final int KEPT = 32;

  @GuardedBy("this")
  private final Deque<RemotePath> newestFirst = new ArrayDeque<>();

  synchronized void add(RemotePath path) {
    if (!path.equals(newestFirst.peekFirst())) {
      newestFirst.addFirst(path);
      if (newestFirst.size() > KEPT) {
        newestFirst.removeLast();
      }
    }
  }

  /** Those within a directory, newest first, and then the directory itself. */
  synchronized List<RemotePath> within(RemotePath directory) {
    return Stream.concat(
            newestFirst.stream().filter(path -> path.startsWith(directory)), Stream.of(directory))
        .distinct()
        .toList();
  }
}
