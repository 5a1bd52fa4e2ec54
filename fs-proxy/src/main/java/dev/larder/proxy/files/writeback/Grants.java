package dev.larder.proxy.files.writeback;

import dev.larder.protocol.time.Clock;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * The directories that the server has delegated for write-back, and those not to ask for just now.
 * Forgetting one is safe: a recall sends the changes of every directory that is not here.
 */
final class Grants {
  private static final class Grant {
    final long sequence;
    long usedAt;

    Grant(long sequence, long usedAt) {
      this.sequence = sequence;
      this.usedAt = usedAt;
    }
  }

  private record Recall(long sequence, long time) {}

  private static final int MOST = 65_536;
  private static final int MOST_RECALLS = 4096;
  private static final long IDLE_MILLIS = 1000;

  /** A directory that is recalled twice within this time is left alone for as long. */
  private static final long CONTENDED_MILLIS = 2000;

  private static final long DENIED_MILLIS = 200;

  private final Clock clock;
  private final Map<Long, Grant> granted = new LinkedHashMap<>();
  private final Map<Long, Recall> recalls = new LinkedHashMap<>();
  private final Map<Long, Long> shunnedUntil = new LinkedHashMap<>();
  private long forgottenRecall;

  Grants(Clock clock) {
    this.clock = clock;
  }

  void grant(long directory, long sequence) {
    // A recall may have overtaken the reply.
    Recall recall = recalls.get(directory);
    if (sequence > Math.max(forgottenRecall, recall == null ? 0 : recall.sequence)) {
      granted.put(directory, new Grant(sequence, clock.millis()));
      trim(granted, MOST);
    }
  }

  /** The sequence number of the directory's grant, which counts as a use; 0 if it has none. */
  long use(long directory) {
    Grant grant = granted.get(directory);
    if (grant == null) {
      return 0;
    }
    grant.usedAt = clock.millis();
    return grant.sequence;
  }

  /** Returns whether the directory had been granted. */
  boolean recall(long directory, long sequence) {
    long now = clock.millis();
    boolean had = granted.remove(directory) != null;
    Recall earlier = recalls.remove(directory);
    if (earlier != null && now - earlier.time < CONTENDED_MILLIS) {
      shun(directory, CONTENDED_MILLIS);
    }
    // The time of the next chance, so that a directory that stays busy is shunned again at once.
    recalls.put(
        directory, new Recall(sequence, Math.max(now, shunnedUntil.getOrDefault(directory, 0L))));
    if (recalls.size() > MOST_RECALLS) {
      forgottenRecall = Math.max(forgottenRecall, recalls.values().iterator().next().sequence);
      trim(recalls, MOST_RECALLS);
    }
    return had;
  }

  void denied(long directory) {
    shun(directory, DENIED_MILLIS);
  }

  boolean isShunned(long directory) {
    return shunnedUntil.getOrDefault(directory, Long.MIN_VALUE) > clock.millis();
  }

  /** Gives up the directories that have not been used lately, and returns them. */
  List<Long> takeIdle() {
    long before = clock.millis() - IDLE_MILLIS;
    List<Long> idle =
        granted.entrySet().stream()
            .filter(each -> each.getValue().usedAt <= before)
            .map(Map.Entry::getKey)
            .toList();
    idle.forEach(granted::remove);
    return idle;
  }

  private void shun(long directory, long millis) {
    shunnedUntil.remove(directory);
    shunnedUntil.put(directory, clock.millis() + millis);
    trim(shunnedUntil, MOST_RECALLS);
  }

  private static void trim(Map<Long, ?> oldestFirst, int most) {
    if (oldestFirst.size() > most) {
      oldestFirst.remove(oldestFirst.keySet().iterator().next());
    }
  }
}
