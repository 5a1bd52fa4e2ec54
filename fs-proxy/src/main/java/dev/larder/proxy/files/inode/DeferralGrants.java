package dev.larder.proxy.files.inode;

import java.util.LinkedHashMap;
import java.util.Map;

/**
 * The directories in which this mount may defer files. Forgetting one is safe: a recall goes by the
 * files, and the next create asks again.
 */
final class DeferralGrants {
  static final int MOST = 65_536;

  /** By directory, the sequence number of its delegation; the one used longest ago first. */
  private final Map<Long, Long> granted = new LinkedHashMap<>(16, 0.75f, true);

  private long latestRecall;

  void grant(long directory, long sequence) {
    // A recall that has overtaken the reply may have been this directory's.
    if (sequence > latestRecall) {
      granted.put(directory, sequence);
      if (granted.size() > MOST) {
        granted.remove(granted.keySet().iterator().next());
      }
    }
  }

  void recall(long directory, long sequence) {
    latestRecall = Math.max(latestRecall, sequence);
    granted.remove(directory);
  }

  void clear() {
    granted.clear();
  }

  /** The sequence number of the directory's delegation; 0 if there is none. */
  long sequenceOf(long directory) {
    return granted.getOrDefault(directory, 0L);
  }
}
