package dev.larder.proxy.journal;

import java.util.Iterator;

/** How much the journal may hold, by the weight of its entries and by their number. */
public final class Capacity {
  private static final int MOST_ENTRIES = 65_536;
  private static final int MOST_OFFLINE_ENTRIES =
      Integer.getInteger("larder.offlineChanges", 4 * MOST_ENTRIES);

  private final Journal journal;

  Capacity(Journal journal) {
    this.journal = journal;
  }

  /** The most content that one change may have. */
  public long largestPayload() {
    return Math.min(journal.cache.limit() / 16, 256 << 20);
  }

  /** The entry that must have been sent before a change of this weight fits; 0 if it fits now. */
  public long blocker(long more) {
    synchronized (journal.lock) {
      long excess = journal.weight + more - journal.cache.limit() / 4;
      long surplus = journal.live.size() + 1L - MOST_ENTRIES;
      long through = 0;
      for (Iterator<Logged> all = journal.live.values().iterator();
          (excess > 0 || surplus > 0) && all.hasNext();
          surplus--) {
        Logged entry = all.next();
        excess -= entry.weight;
        through = entry.sequence;
      }
      return through;
    }
  }

  /** Whether so much more weight fits while nothing can be sent. */
  public boolean hasRoomOffline(long more) {
    synchronized (journal.lock) {
      return (more == 0 || more <= weightLeftOffline()) && entriesLeftOffline() > 0;
    }
  }

  /** A third of the cache stays free for compacting. */
  public long weightLeftOffline() {
    synchronized (journal.lock) {
      return journal.cache.limit() / 3 * 2 - journal.weight;
    }
  }

  public long entriesLeftOffline() {
    synchronized (journal.lock) {
      return (long) MOST_OFFLINE_ENTRIES - journal.live.size();
    }
  }

  /** Whether it is large enough that compacting should not wait until it is sent or full. */
  boolean isLarge() {
    synchronized (journal.lock) {
      return journal.weight > Math.min(journal.cache.limit() / 32, 64 << 20)
          || journal.live.size() > MOST_ENTRIES / 16;
    }
  }
}
