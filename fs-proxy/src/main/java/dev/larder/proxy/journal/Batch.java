package dev.larder.proxy.journal;

import dev.larder.protocol.Limits;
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
   * refused one are refused on the way. The caller holds the journal's lock.
   */
  static Batch next(Journal journal) {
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

  private static List<Logged> firstUnsent(Journal journal) {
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
        int ownStart = all > ALL_BYTES ? startOfLastRun(entries, entry.key()) : 0;
        if (ownStart > 0) {
          return entries.subList(0, ownStart);
        }
        entries.add(entry);
        if (entry.isInDoubt) {
          break;
        }
      }
    }
    return entries;
  }

  /** Where the entries of this file begin that end the list. */
  private static int startOfLastRun(List<Logged> entries, long key) {
    int first = entries.size();
    while (first > 0 && entries.get(first - 1).key() == key) {
      first--;
    }
    return first;
  }

  /** Holds back a last new file, whose content probably follows: an overwrite costs more syncs. */
  Batch withoutLastNewFile() {
    int first =
        entries.isEmpty() ? 0 : startOfLastRun(entries, entries.get(entries.size() - 1).key());
    if (first == 0 || isFrozen) {
      return this;
    }
    Logged entry = entries.get(first);
    // An editor may have moved the old file aside for it, and an older server must see both
    // together.
    boolean mayWait =
        entry.change.kind() == Change.Kind.CREATE
            && entry.size >= 0
            && !entries.get(first - 1).change.place().isSameName(entry.change.place());
    return mayWait ? new Batch(number, known, entries.subList(0, first), false) : this;
  }

  /** The entries that a change of the plan stands for. */
  List<Logged> sourcesOf(Coalescer.Planned planned) {
    return entries.stream().filter(entry -> planned.sources().contains(entry.sequence)).toList();
  }
}
