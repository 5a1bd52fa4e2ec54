package dev.larder.server.export;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.RemotePath;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;

/** The latest renames, by which a path that a mount still uses can be followed. */
final class RecentMoves {
  private record Move(RemotePath from, RemotePath to) {}

  private static final int REMEMBERED = 4096;
  private static final int MOST_GUESSES = 8;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Deque<Move> oldestFirst = new ArrayDeque<>();

  void add(RemotePath from, RemotePath to) {
    synchronized (lock) {
      if (oldestFirst.size() == REMEMBERED) {
        oldestFirst.removeFirst();
      }
      oldestFirst.addLast(new Move(from, to));
    }
  }

  /** Where a path may lead now, likeliest first. */
  List<RemotePath> follow(RemotePath old) {
    List<Move> moves;
    synchronized (lock) {
      moves = List.copyOf(oldestFirst);
    }
    // The path is from some moment in this history, so follow it from each move that it fits.
    List<RemotePath> guesses = new ArrayList<>();
    for (int first = moves.size() - 1; first >= 0 && guesses.size() < MOST_GUESSES; first--) {
      if (old.startsWith(moves.get(first).from)) {
        RemotePath path = old;
        for (Move move : moves.subList(first, moves.size())) {
          path = path.afterMove(move.from, move.to);
        }
        guesses.add(path);
      }
    }
    return guesses;
  }
}
