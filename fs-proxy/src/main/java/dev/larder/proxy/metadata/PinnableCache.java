package dev.larder.proxy.metadata;

import com.github.benmanes.caffeine.cache.Cache;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.LongPredicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A bounded cache by file id that never evicts the values of pinned files. They are held apart,
 * since Caffeine would walk past every entry of weight 0 at each eviction. Its monitor is a leaf.
 */
final class PinnableCache<V> {
  private final Cache<Long, V> evictable;
  private final LongPredicate isPinned;

  @GuardedBy("this")
  private final Map<Long, V> pinned = new HashMap<>();

  PinnableCache(LongPredicate isPinned, Cache<Long, V> evictable) {
    this.isPinned = isPinned;
    this.evictable = evictable;
  }

  synchronized @Nullable V get(long id) {
    V value = pinned.get(id);
    return value != null ? value : evictable.getIfPresent(id);
  }

  synchronized void put(long id, V value) {
    if (isPinned.test(id)) {
      evictable.invalidate(id);
      pinned.put(id, value);
    } else {
      pinned.remove(id);
      evictable.put(id, value);
    }
  }

  synchronized void putIfAbsent(long id, V value) {
    if (get(id) == null) {
      put(id, value);
    }
  }

  synchronized void remove(long id) {
    pinned.remove(id);
    evictable.invalidate(id);
  }

  /** Call it after the id has been pinned or unpinned. */
  synchronized void refile(long id) {
    V value = get(id);
    if (value != null) {
      put(id, value);
    }
  }

  synchronized Stream<Map.Entry<Long, V>> pinnedEntries() {
    List<Map.Entry<Long, V>> copy =
        pinned.entrySet().stream().map(it -> Map.entry(it.getKey(), it.getValue())).toList();
    return copy.stream();
  }

  Stream<Map.Entry<Long, V>> otherEntries() {
    return evictable.asMap().entrySet().stream();
  }
}
