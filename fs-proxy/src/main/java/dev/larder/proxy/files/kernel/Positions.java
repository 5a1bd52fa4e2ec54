package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Name;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * Numbers the names of a directory. A name keeps its number, and new names get higher ones, so that
 * a reader can go on in a newer listing and miss or repeat no name that was there throughout.
 *
 * <p>It keeps only hashes, since it lives as long as the directory's node. Immutable.
 */
final class Positions {
  /** That of "..". The first is that of ".". */
  static final long DOTS = 2;

  static final Positions NONE = new Positions(new long[0], new long[0], DOTS);

  /** A listing's children in the order of their positions. */
  record Numbered(List<ListedNames.Child> children, Positions positions) {}

  private final long[] hashes;
  private final long[] numbers;
  private final long last;

  private Positions(long[] hashes, long[] numbers, long last) {
    this.hashes = hashes;
    this.numbers = numbers;
    this.last = last;
  }

  Numbered number(List<ListedNames.Child> children) {
    Map<Long, Integer> known = new HashMap<>();
    for (int index = 0; index < hashes.length; index++) {
      known.put(hashes[index], index);
    }
    ListedNames.Child[] old = new ListedNames.Child[hashes.length];
    List<ListedNames.Child> added = new ArrayList<>();
    for (ListedNames.Child child : children) {
      Integer index = known.isEmpty() ? null : known.remove(hashOf(child.name()));
      if (index == null) {
        added.add(child);
      } else {
        old[index] = child;
      }
    }
    List<ListedNames.Child> ordered = new ArrayList<>(children.size());
    Positions next =
        new Positions(new long[children.size()], new long[children.size()], last + added.size());
    for (int index = 0; index < old.length; index++) {
      if (old[index] != null) {
        next.append(ordered, old[index], numbers[index]);
      }
    }
    for (int index = 0; index < added.size(); index++) {
      next.append(ordered, added.get(index), last + 1 + index);
    }
    return new Numbered(ordered, next);
  }

  long at(int index) {
    return numbers[index];
  }

  /** The index of the first child behind this position. */
  int indexAfter(long position) {
    int found = Arrays.binarySearch(numbers, position);
    return found >= 0 ? found + 1 : -found - 1;
  }

  private void append(List<ListedNames.Child> ordered, ListedNames.Child child, long number) {
    hashes[ordered.size()] = hashOf(child.name());
    numbers[ordered.size()] = number;
    ordered.add(child);
  }

  // FNV-1a. Names that collide are all listed, though perhaps twice if a change meets a reader.
  private static long hashOf(Name name) {
    long hash = 0xcbf29ce484222325L;
    for (byte each : name.bytes()) {
      hash = (hash ^ (each & 0xff)) * 0x100000001b3L;
    }
    return hash;
  }
}
