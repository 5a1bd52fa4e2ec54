package dev.larder.proxy.journal;

import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A change in a rewritten journal, and the entries that it stands for. */
final class Step {
  /** Without its content. */
  Change change;

  /** The entry that has the content, if there is any. */
  @Nullable Logged content;

  /** In place of that entry's own. */
  long appendedFrom;

  /** Content that no entry has. */
  Request.@Nullable Patch patch;

  List<Line.Spot> pieces;
  List<Base> bases = List.of();
  boolean endsFile;
  boolean isDropped;

  /** Their effects last until this step has been applied. */
  final List<Logged> sources = new ArrayList<>(1);

  Step(Change change) {
    this.change = change;
    pieces = List.of();
  }

  static Step of(Logged entry) {
    Step step = new Step(entry.change);
    step.content = entry.size >= 0 ? entry : null;
    step.appendedFrom = entry.appendedFrom;
    step.pieces = entry.pieces;
    step.bases = entry.bases;
    step.endsFile = entry.endsFile;
    step.sources.add(entry);
    return step;
  }

  Change.Kind kind() {
    return change.kind();
  }

  boolean isWhole() {
    return content != null && !content.isPartial;
  }

  /** Whether it is this entry and no more. */
  boolean isJust(Logged entry) {
    return sources.size() == 1
        && sources.get(0).equals(entry)
        && bases.equals(entry.bases)
        && change.kind() == entry.change.kind()
        && change.file().key() == entry.key()
        && change.replaced().key() == entry.change.replaced().key();
  }

  /** Takes the other's place. */
  void absorb(Step other) {
    sources.addAll(other.sources);
    bases = Basis.join(other.bases, bases);
    other.isDropped = true;
  }
}
