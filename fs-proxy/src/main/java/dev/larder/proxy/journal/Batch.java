package dev.larder.proxy.journal;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Blocked;
import dev.larder.protocol.journal.Change;
import java.util.ArrayList;
import java.util.List;

/**
 * The entries that go to the server in one request.
 *
 * @param known see {@link Request.Batch}
 * @param isFrozen whether the server may have applied it, so that it must be sent exactly as it is
 */
record Batch(long number, long known, List<Logged> entries, boolean isFrozen) {
  /** Tests lower it, since no result may depend on where a batch ends. */
  static final int MOST_CHANGES =
      Math.min(
          Limits.BATCH_CHANGES, Integer.getInteger("larder.batchChanges", Limits.BATCH_CHANGES));

  private static final long INLINE_BYTES = 2L * Limits.CHUNK_BYTES;

  /** With staged content. Whoever waits for a change also waits for the rest of its batch. */
  private static final long ALL_BYTES = 4L * Limits.CHUNK_BYTES;

  /**
   * The batch that is unanswered; or else the next, which may be empty. Entries that depend on a
   * refused one are refused on the way.
   */
  @SuppressWarnings("GuardedBy") // The annotation cannot name a parameter.
  static Batch next(Journal journal) {
    assert Thread.holdsLock(journal.lock);
    boolean isFrozen = journal.hasUnanswered();
    List<Logged> entries =
        isFrozen
            ? journal.live.values().stream()
                .filter(entry -> entry.stage == Logged.Stage.SENDING)
                .toList()
            : firstUnsent(journal);
    journal.wakeWaiters();
    return new Batch(journal.answered() + 1, journal.known(), entries, isFrozen);
  }

  @SuppressWarnings("GuardedBy") // The annotation cannot name a parameter.
  private static List<Logged> firstUnsent(Journal journal) {
    assert Thread.holdsLock(journal.lock);
    List<Logged> entries = new ArrayList<>();
    long inline = 0;
    long all = 0;
    Blocked blocked = new Blocked(journal::canonical);
    for (Logged entry : journal.live.values()) {
      if (entry.stage == Logged.Stage.STRANDED) {
        continue;
      }
      if (entry.isRefused()) {
        // A refused change blocks only later ones.
        blocked.add(entry.change);
      } else if (blocked.blocks(entry.change)) {
        blocked.add(entry.change);
        journal.refuse(entry, journal.firstRefusal(), true);
      } else {
        inline += entry.spot.length();
        all += entry.bytes();
        if (!entries.isEmpty()
            && (entries.size() == journal.mostInBatch || inline > INLINE_BYTES)) {
          break;
        }
        entries.add(entry);
        int lastFile = all > ALL_BYTES ? startOfLastFile(entries) : 0;
        if (lastFile > 0) {
          return entries.subList(0, lastFile);
        }
        if (entry.isInDoubt) {
          break;
        }
      }
    }
    return entries;
  }

  /** Where the last file's entries begin, or the rename that has made way for it. */
  private static int startOfLastFile(List<Logged> entries) {
    int first = entries.size() - 1;
    while (first > 0 && entries.get(first - 1).key() == entries.get(first).key()) {
      first--;
    }
    // An older server recognises an editor's save only within one batch.
    boolean followsMove =
        first > 0
            && entries.get(first - 1).change.place().isSameName(entries.get(first).change.place());
    return followsMove ? first - 1 : first;
  }

  /** Holds back a last new file, whose content probably follows: an overwrite costs more syncs. */
  Batch withoutLastNewFile() {
    int first = startOfLastFile(entries);
    boolean mayWait =
        first > 0
            && !isFrozen
            && entries.get(first).change.kind() == Change.Kind.CREATE
            && entries.get(first).size >= 0;
    return mayWait ? new Batch(number, known, entries.subList(0, first), false) : this;
  }

  /** For each change of the plan. */
  List<Basis> basesOf(List<Coalescer.Planned> plan) {
    return plan.stream().map(this::basisOf).toList();
  }

  private Basis basisOf(Coalescer.Planned planned) {
    List<Logged> sources = sourcesOf(planned);
    // Only a move's own base offers to bring its file back.
    boolean moves = planned.change().isMove();
    return new Basis(
        sources.stream()
            .filter(it -> it.isMove() || !moves)
            .map(it -> it.bases)
            .reduce(List.of(), Basis::join),
        sources.stream().anyMatch(it -> it.isInDoubt));
  }

  /** The entries that a change of the plan stands for. */
  List<Logged> sourcesOf(Coalescer.Planned planned) {
    List<Logged> sources = new ArrayList<>();
    for (Ranges.Range range : planned.sources().list()) {
      sources.addAll(entries.subList(indexOf(range.start()), indexOf(range.end())));
    }
    return sources;
  }

  /** Where the entry with this sequence number is, or would be. */
  private int indexOf(long sequence) {
    int low = 0;
    for (int high = entries.size(); low < high; ) {
      int middle = (low + high) >>> 1;
      if (entries.get(middle).sequence < sequence) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return low;
  }
}
