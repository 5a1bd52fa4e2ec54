package dev.larder.proxy.metadata;

import dev.larder.protocol.Name;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** What is known of one directory's names. Guarded by {@link Metadata}. */
final class Directory {
  /** With id 0 for a name that is absent. */
  record Entry(long id, int type, long sequence, boolean leased) {}

  static final long NEVER = -1;
  private static final int ABSENT_NAMES = 4096;

  private final Map<Name, Entry> entries = new LinkedHashMap<>();
  private int absent;
  private int unleased;

  /** The sequence number at which all names were listed. */
  long listed = NEVER;

  private boolean listingLeased;

  /** A fact from before this sequence number may have been overtaken by one that is forgotten. */
  private long floor;

  /** The sequence number of the newest fact that came under a lease on the names. */
  long entered = NEVER;

  /** The sequence number of the newest fact. */
  long newest;

  /** The lookups that had to ask the server for want of a listing. */
  int misses;

  /** The listings under way. */
  int loaders;

  /** The size by which the cache of directories last weighed it. */
  int weighed;

  Directory(long floor) {
    this.floor = floor;
  }

  /** Returns false if something newer is known. */
  boolean learn(Name name, long id, int type, long sequence, boolean leased) {
    Entry old = entries.get(name);
    if (old == null ? sequence < listed : sequence < old.sequence) {
      return false;
    }
    count(old, -1);
    Entry entry = new Entry(id, type, sequence, leased && sequence >= floor);
    entries.put(name, entry);
    count(entry, 1);
    entered = entry.leased ? Math.max(entered, sequence) : entered;
    newest = Math.max(newest, sequence);
    if (absent > ABSENT_NAMES + entries.size() / 2) {
      removeIf(each -> each.id == 0 && each.leased);
      floor = newest;
    }
    return true;
  }

  /** Every name has been learned at this sequence number or later, so older entries are gone. */
  void completeAt(long sequence, boolean leased) {
    if (sequence >= listed) {
      removeIf(entry -> entry.sequence < sequence);
      listed = sequence;
      listingLeased = leased && sequence >= floor;
      entered = listingLeased ? Math.max(entered, sequence) : entered;
      newest = Math.max(newest, sequence);
    }
  }

  /** The server has stopped watching this directory. */
  void distrust(long sequence) {
    floor = Math.max(floor, sequence);
    listingLeased &= listed > sequence;
    entered = entered > sequence ? entered : NEVER;
    entries.replaceAll(
        (name, entry) -> {
          count(entry, -1);
          Entry doubted =
              new Entry(
                  entry.id, entry.type, entry.sequence, entry.leased && entry.sequence > sequence);
          count(doubted, 1);
          return doubted;
        });
  }

  /** What is known of the name, from an entry or from the listing; or null. */
  @Nullable Entry get(Name name) {
    Entry entry = entries.get(name);
    return entry != null || listed == NEVER ? entry : new Entry(0, 0, listed, listingLeased);
  }

  boolean isListingLeased() {
    return listingLeased && unleased == 0;
  }

  List<Listed> names() {
    List<Listed> names = new ArrayList<>(entries.size());
    entries.forEach(
        (name, entry) -> {
          if (entry.id != 0) {
            names.add(new Listed(name, entry.id, entry.type));
          }
        });
    return names;
  }

  int size() {
    return entries.size();
  }

  private void removeIf(Predicate<Entry> doomed) {
    entries
        .values()
        .removeIf(
            entry -> {
              boolean remove = doomed.test(entry);
              count(remove ? entry : null, -1);
              return remove;
            });
  }

  private void count(@Nullable Entry entry, int change) {
    if (entry != null) {
      absent += entry.id == 0 ? change : 0;
      unleased += entry.leased ? 0 : change;
    }
  }
}
