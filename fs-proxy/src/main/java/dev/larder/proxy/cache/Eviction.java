package dev.larder.proxy.cache;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.RemovalCause;
import dev.larder.protocol.Blocks;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Chooses which closed copy goes next. Guarded by the cache. */
class Eviction {
  private final Set<Copy> idle = new LinkedHashSet<>();

  /** The copy was closed, and may be evicted. */
  void add(Copy copy) {
    idle.add(copy);
  }

  /** The copy is in use or pinned. Returns whether it could be evicted until now. */
  final boolean withdraw(Copy copy) {
    return idle.remove(copy);
  }

  /** The copy is gone. */
  void forget(Copy copy) {}

  /** The copy that was closed longest ago. */
  @Nullable Copy victim() {
    return idle.isEmpty() ? null : idle.iterator().next();
  }

  /**
   * Lets Caffeine's W-TinyLFU decide. It sees every close, and the copies that it would not keep go
   * first; so a loop over more than the cache holds keeps most of the cache in place.
   */
  static final class ByFrequency extends Eviction {
    private final Map<Long, Copy> unwanted = new LinkedHashMap<>();
    private final Cache<Long, Copy> wanted;

    ByFrequency(long limit) {
      wanted =
          Caffeine.newBuilder()
              .executor(Runnable::run)
              .maximumWeight(limit / Blocks.PAGE * 7 / 8)
              .<Long, Copy>weigher(
                  (file, copy) -> (int) Math.min(Integer.MAX_VALUE, copy.charge / Blocks.PAGE + 1))
              .evictionListener(this::reject)
              .build();
    }

    private void reject(@Nullable Long file, @Nullable Copy copy, RemovalCause cause) {
      unwanted.put(requireNonNull(file), requireNonNull(copy));
    }

    @Override
    void add(Copy copy) {
      super.add(copy);
      unwanted.remove(copy.indexedAs);
      wanted.put(copy.indexedAs, copy);
      wanted.cleanUp();
    }

    @Override
    void forget(Copy copy) {
      unwanted.remove(copy.indexedAs, copy);
      wanted.asMap().remove(copy.indexedAs, copy);
    }

    @Override
    @Nullable Copy victim() {
      Set<Copy> idle = super.idle;
      for (Copy copy : unwanted.values()) {
        if (idle.contains(copy)) {
          return copy;
        }
      }
      return wanted
          .policy()
          .eviction()
          .orElseThrow()
          .coldest(all -> all.map(entry -> entry.getValue()).filter(idle::contains).findFirst())
          .orElseGet(super::victim);
    }
  }
}
