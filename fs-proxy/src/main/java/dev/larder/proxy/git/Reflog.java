package dev.larder.proxy.git;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** The values that a ref has had. It stands in for the common version, which no one has kept. */
record Reflog(List<Move> moves) {
  /** {@code rest} says who moved it, when and why. */
  record Move(String from, String to, String rest) {}

  static Reflog of(Optional<String> text) {
    List<Move> moves = new ArrayList<>();
    for (String line : text.orElse("").split("\n", -1)) {
      String[] words = line.split(" ", 3);
      if (words.length == 3) {
        moves.add(new Move(words[0], words[1], words[2]));
      }
    }
    return new Reflog(moves);
  }

  /** Whether it has left this value by a move of which the other log does not know. */
  boolean hasLeft(String value, Reflog other) {
    Set<Move> shared = new HashSet<>(other.moves);
    return moves.stream()
        .anyMatch(
            move -> move.from.equals(value) && !move.to.equals(value) && !shared.contains(move));
  }

  /** Whether the other log lacks its last change of the value. */
  boolean isAheadOf(Reflog other) {
    return moves.stream()
        .filter(move -> !move.from.equals(move.to))
        .reduce((earlier, later) -> later)
        .filter(last -> !other.moves.contains(last))
        .isPresent();
  }

  /** This log, made to have the ref's present value even if it has expired. */
  Reflog reaching(String value) {
    List<Move> all = new ArrayList<>(moves);
    if (moves.stream().noneMatch(move -> move.to.equals(value))) {
      all.add(new Move(value, value, "Larder <> 1 +0000\tkept at a conflict"));
    }
    return new Reflog(all);
  }

  /** As a stack of stashes: this one's, and then those that only the other has. */
  Reflog under(Reflog other) {
    List<Move> stack = new ArrayList<>(moves);
    for (Move move : other.moves) {
      if (stack.stream().noneMatch(known -> known.to.equals(move.to))) {
        stack.add(new Move(stack.get(stack.size() - 1).to, move.to, move.rest));
      }
    }
    return new Reflog(stack);
  }

  String last() {
    return moves.get(moves.size() - 1).to;
  }

  String text() {
    StringBuilder text = new StringBuilder();
    moves.forEach(move -> text.append(move.from + " " + move.to + " " + move.rest + "\n"));
    return text.toString();
  }
}
