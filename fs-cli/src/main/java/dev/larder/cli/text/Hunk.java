package dev.larder.cli.text;

import com.github.difflib.algorithm.Change;
import com.github.difflib.algorithm.myers.MyersDiffWithLinearSpace;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;

/** The old lines from {@code start} to {@code end} have become these new ones. */
record Hunk(int start, int end, int newStart, int newEnd) {
  /** In order, and with an unchanged line between any two. */
  static List<Hunk> between(List<String> old, List<String> now) {
    // The search is quadratic in the differences, so lines that cannot match stay out of it.
    int[] oldShared = alsoIn(old, now);
    int[] newShared = alsoIn(now, old);
    BitSet removed = new BitSet();
    BitSet added = new BitSet();
    for (Change change :
        new MyersDiffWithLinearSpace<String>()
            .computeDiff(pick(old, oldShared), pick(now, newShared), null)) {
      removed.set(change.startOriginal, change.endOriginal);
      added.set(change.startRevised, change.endRevised);
    }
    List<Hunk> hunks = new ArrayList<>();
    int start = 0;
    int newStart = 0;
    int i = removed.nextClearBit(0);
    int j = added.nextClearBit(0);
    while (start <= old.size()) {
      int end = i < oldShared.length ? oldShared[i] : old.size();
      int newEnd = j < newShared.length ? newShared[j] : now.size();
      if (end > start || newEnd > newStart) {
        hunks.add(new Hunk(start, end, newStart, newEnd));
      }
      start = end + 1;
      newStart = newEnd + 1;
      i = removed.nextClearBit(i + 1);
      j = added.nextClearBit(j + 1);
    }
    return hunks;
  }

  private static int[] alsoIn(List<String> lines, List<String> others) {
    Set<String> known = new HashSet<>(others);
    return IntStream.range(0, lines.size()).filter(i -> known.contains(lines.get(i))).toArray();
  }

  private static List<String> pick(List<String> lines, int[] indexes) {
    return IntStream.of(indexes).mapToObj(lines::get).toList();
  }

  /** How many lines the file has gained by it. */
  int growth() {
    return (newEnd - newStart) - (end - start);
  }
}
