package dev.larder.proxy.journal;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.MergeBases;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;

/** Works out from an answered batch which version each of its conflicts began from. */
final class ConflictOrigins {
  private final MergeBases bases;

  /** The files that the last batch took from their names. A save can span two batches. */
  private Map<RemotePath, Expected> vacatedBefore = Map.of();

  ConflictOrigins(MergeBases bases) {
    this.bases = bases;
  }

  /** {@code conflictOf} gives the id of the conflict that has a copy. */
  void follow(
      List<Change> batch,
      List<Reply.Deviated> deviations,
      Function<RemotePath, Optional<Long>> conflictOf) {
    Map<Integer, Reply.Deviated> byIndex = new HashMap<>();
    deviations.stream()
        .filter(it -> !ConflictList.undoesRename(it))
        .forEach(it -> byIndex.put(it.index(), it));
    Map<RemotePath, Expected> vacated = new HashMap<>();
    for (int i = 0; i < batch.size(); i++) {
      Change change = batch.get(i);
      Reply.Deviated deviation = byIndex.get(i);
      Expected destroyed = change.kind() == Change.Kind.WRITE ? change.file() : change.victim();
      if (deviation != null && deviation.kind() == Reply.Deviation.CONFLICT) {
        RemotePath path = change.newPlace().path();
        Expected origin =
            destroyed.key() != 0
                ? destroyed
                : vacated.getOrDefault(path, vacatedBefore.getOrDefault(path, Expected.NONE));
        conflictOf
            .apply(deviation.path())
            .filter(id -> !bases.has(id))
            .ifPresent(id -> bases.give(id, origin));
      }
      if (change.kind() == Change.Kind.REMOVE || change.kind() == Change.Kind.RENAME) {
        vacated.putIfAbsent(change.place().path(), change.file());
      }
      // A later write names the same version, but builds on this one.
      if (destroyed.key() != 0
          && (deviation == null || deviation.kind() == Reply.Deviation.CONFLICT)) {
        bases.dropFile(destroyed.key());
      }
    }
    vacatedBefore = vacated;
  }
}
