package dev.larder.proxy.journal;

import dev.larder.protocol.Ranges;
import java.util.HashSet;
import java.util.List;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/** What an earlier process has left in the journal. */
final class Inheritance {
  final NavigableMap<Long, Logged> live = new TreeMap<>();
  final long batch;
  final long last;

  /** The files in which something could not be read. */
  final List<Long> damaged;

  /** Whether entries are missing, so that those after them are stranded. */
  final boolean hasGap;

  Line.@Nullable Spot checkpointSpot;

  private final Set<Line.Spot> pieces = new HashSet<>();
  private Line.Checkpoint checkpoint =
      new Line.Checkpoint(0, 0, new Ranges(), new Ranges(), new Ranges(), List.of());

  Inheritance(Segments segments) {
    damaged = segments.load(this::add);
    last = Math.max(checkpoint.last(), live.isEmpty() ? 0 : live.lastKey());
    batch =
        Math.max(
            checkpoint.batch(),
            live.values().stream().mapToLong(entry -> entry.known).max().orElse(0));
    Ranges expected = checkpoint.live().copy().add(checkpoint.last() + 1, last + 1);
    live.values()
        .removeIf(entry -> !expected.contains(entry.sequence) || !pieces.containsAll(entry.pieces));
    Ranges missing = expected.copy().removeAll(checkpoint.stranded());
    live.keySet().forEach(sequence -> missing.remove(sequence, sequence + 1));
    long gap = missing.isEmpty() ? Long.MAX_VALUE : missing.next(0);
    // Without the checkpoint of the last batch, no one knows which entries the server has had.
    boolean lostCheckpoint = batch > checkpoint.batch();
    // A batch that may have been applied can be repeated only whole.
    boolean brokenBatch = checkpoint.sending().next(gap) >= 0;
    long strandedFrom =
        lostCheckpoint ? 0 : brokenBatch ? Math.min(gap, checkpoint.sending().next(0)) : gap;
    hasGap = strandedFrom != Long.MAX_VALUE;
    for (Logged entry : live.values()) {
      if (entry.sequence >= strandedFrom || checkpoint.stranded().contains(entry.sequence)) {
        entry.stage = Logged.Stage.STRANDED;
      } else if (checkpoint.sending().contains(entry.sequence)) {
        entry.stage = Logged.Stage.SENDING;
      }
    }
  }

  List<Line.Alias> aliases() {
    return checkpoint.aliases();
  }

  private void add(Line.Spot spot, Line line) {
    line.entry()
        .ifPresent(entry -> live.put(entry.sequence(), new Logged(entry, line.bases(), spot)));
    line.piece().ifPresent(piece -> pieces.add(spot));
    line.checkpoint()
        .ifPresent(
            latest -> {
              checkpoint = latest;
              checkpointSpot = spot;
            });
  }
}
