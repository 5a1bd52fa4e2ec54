package dev.larder.proxy.journal;

import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Merges neighbouring changes of one file before they are sent. Since nothing lay between them, the
 * server still passes only through states that the mount had. The result depends on the input
 * alone, so a later process builds the same batch again.
 */
final class Coalescer {
  /**
   * A change to send.
   *
   * @param pieces where the staged part of its content is
   * @param sources the sequence numbers of the entries that it stands for
   */
  record Planned(Change change, List<Line.Spot> pieces, Ranges sources) {}

  private Coalescer() {}

  /** Entries that are not among the result's sources have cancelled each other. */
  static List<Planned> coalesce(List<Line.Entry> entries) {
    Deque<Planned> plan = new ArrayDeque<>();
    for (Line.Entry entry : entries) {
      Planned next =
          new Planned(
              entry.change(), entry.pieces(), Ranges.of(entry.sequence(), entry.sequence() + 1));
      while (next != null && !plan.isEmpty() && isSameFile(plan.getLast(), next)) {
        Planned merged = merge(plan.getLast(), next);
        if (merged == null && !undoes(plan.getLast().change, next.change)) {
          break;
        }
        plan.removeLast();
        next = merged;
      }
      if (next != null) {
        plan.add(next);
      }
    }
    return List.copyOf(plan);
  }

  private static boolean isSameFile(Planned first, Planned second) {
    return first.change.file().key() == second.change.file().key();
  }

  private static boolean undoes(Change first, Change second) {
    return second.kind() == Change.Kind.REMOVE && isPlainCreateOf(first, second.place());
  }

  private static boolean isPlainCreateOf(Change change, Place place) {
    return change.kind() == Change.Kind.CREATE
        && change.replaced().key() == 0
        && change.place().isSameName(place);
  }

  private static @Nullable Planned merge(Planned earlier, Planned later) {
    Change first = earlier.change;
    Change second = later.change;
    Ranges sources = earlier.sources.copy().addAll(later.sources);
    boolean hasContent = first.content().isPresent();
    // Writes to two versions of a file must both stay.
    if (hasContent && second.kind() == Change.Kind.WRITE && first.file().equals(second.file())) {
      Request.Patch patch = follow(earlier, later);
      return patch == null
          ? null
          : new Planned(
              Changes.merged(first, first, second).withContent(patch), later.pieces, sources);
    }
    boolean movesNewFile =
        second.kind() == Change.Kind.RENAME && isPlainCreateOf(first, second.place());
    if (hasContent && (second.kind() == Change.Kind.SET_ATTRS || movesNewFile)) {
      return new Planned(Changes.merged(first, first, second), earlier.pieces, sources);
    }
    if (first.kind() == Change.Kind.LINK
        && second.kind() == Change.Kind.REMOVE
        && first.place().isSameName(second.place())) {
      return new Planned(Changes.linkAsRename(first, second.time()), List.of(), sources);
    }
    return null;
  }

  /** The content after both; null if it would take two stages. */
  private static Request.@Nullable Patch follow(Planned earlier, Planned later) {
    Request.Patch first = earlier.change.content().orElseThrow();
    Request.Patch second = later.change.content().orElseThrow();
    long appendedFrom = second.appendedFrom() < 0 ? -1 : first.appendedFrom();
    if (Changes.isWhole(second)) {
      return new Request.Patch(
          Version.NONE,
          second.size(),
          0,
          second.staged(),
          second.inline(),
          second.zeroed(),
          appendedFrom);
    }
    if (!earlier.pieces.isEmpty()
        || !later.pieces.isEmpty()
        || second.appendedFrom() != first.size()) {
      return null;
    }
    List<Request.Extent> inline = new ArrayList<>(first.inline());
    inline.addAll(second.inline());
    Ranges zeroed = first.zeroed().copy().addAll(second.zeroed());
    return new Request.Patch(
        Version.NONE, second.size(), 0, new Ranges(), inline, zeroed, appendedFrom);
  }
}
