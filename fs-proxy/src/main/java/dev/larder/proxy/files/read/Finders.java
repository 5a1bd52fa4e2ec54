package dev.larder.proxy.files.read;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.reuse.ContentFinder;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.Supplier;

/** Keeps the finders of the latest searches only, since each may take more than a MiB. */
final class Finders {
  static final int MOST = 16;

  /** The one that was used longest ago comes first. */
  @GuardedBy("this")
  private final Map<Long, ContentFinder> bySearch = new LinkedHashMap<>(MOST, 0.75f, true);

  /** The finder of the search with this number, which starts again if it was dropped. */
  ContentFinder of(long search, Supplier<ContentFinder> start) {
    synchronized (this) {
      ContentFinder kept = bySearch.get(search);
      if (kept != null) {
        return kept;
      }
    }
    ContentFinder started = start.get();
    synchronized (this) {
      ContentFinder finder = bySearch.computeIfAbsent(search, unused -> started);
      if (bySearch.size() > MOST) {
        bySearch.remove(bySearch.keySet().iterator().next());
      }
      return finder;
    }
  }
}
