package dev.larder.server.session;

import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.ServerLimits;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.concurrent.CountDownLatch;

/**
 * The notices that one mount has yet to acknowledge, and whether it is stuck on them. Guarded by
 * the lock of its session.
 *
 * <p>Only the oldest notice is timed, since a mount may take them in turn. The mount is stuck once
 * it has shown no progress on that one for a lease term. Acknowledging a later notice is no
 * progress, or a stream of them would hide one that never ends.
 */
final class OpenNotices {
  /** {@code recalled} is the directory of a recall, or 0. */
  private record Open(CountDownLatch acknowledged, long recalled) {}

  private final Clock clock;
  private final NavigableMap<Long, Open> open = new TreeMap<>();
  private int recalls;
  private long lastNumber;
  private long lastBeforeLink;

  /**
   * Requests under way that may be work on a notice. Their time is the server's, not the mount's.
   */
  private int working;

  private long lastSignOfWork;
  private long lastStepDone;
  private boolean reconnected;

  OpenNotices(Clock clock) {
    this.clock = clock;
  }

  /** Returns the notice's number. The latch opens when it is acknowledged. */
  long add(Notice notice, CountDownLatch acknowledged) {
    if (open.isEmpty()) {
      startTiming();
    }
    long recalled = notice instanceof Notice.Recall recall ? recall.directory() : 0;
    recalls += recalled == 0 ? 0 : 1;
    open.put(++lastNumber, new Open(acknowledged, recalled));
    return lastNumber;
  }

  void acknowledge(long number) {
    Open notice = open.remove(number);
    if (notice != null) {
      recalls -= notice.recalled == 0 ? 0 : 1;
      notice.acknowledged.countDown();
      if (open.lowerKey(number) == null) {
        startTiming();
      }
    }
  }

  /** The mount has a new link, and will answer the notices so far by saying that it is ready. */
  void newLink() {
    lastBeforeLink = lastNumber;
    // Once for each notice, or a mount could reconnect for ever.
    if (!reconnected) {
      reconnected = true;
      lastSignOfWork = clock.millis();
    }
  }

  void acknowledgeEarlierLinks() {
    List.copyOf(open.headMap(lastBeforeLink, true).keySet()).forEach(this::acknowledge);
  }

  void acknowledgeAll() {
    List.copyOf(open.keySet()).forEach(this::acknowledge);
  }

  /** Whether a mount sends this to take back what it held: after a recall, or on a new link. */
  static boolean isReclaim(Message request) {
    return (request instanceof Request.Make make && make.reclaim())
        || (request instanceof Request.Lock lock && lock.action() == Request.LockAction.RECLAIM)
        || (request instanceof Request.Read read && read.hashes().isEmpty());
  }

  /** Whether a write-back mount sends this to empty its journal. */
  static boolean isJournalWork(Message request) {
    return request instanceof Request.Batch
        || request instanceof Request.Stage
        || request instanceof Request.StageKnown
        || request instanceof Request.Offer;
  }

  /** Returns whether the request may be work on a notice; then {@link #endWork} must follow. */
  boolean beginWork(Message request, boolean writeBack) {
    // The journal is emptied before a recall is answered, and before a new link is ready.
    boolean drains =
        writeBack
            && isJournalWork(request)
            && (recalls > 0 || open.floorKey(lastBeforeLink) != null);
    boolean counts =
        !open.isEmpty()
            && (drains || isReclaim(request) || (recalls > 0 && mayBeRecalledFile(request)));
    working += counts ? 1 : 0;
    return counts;
  }

  void endWork(Message request) {
    working--;
    lastSignOfWork = clock.millis();
    if (request instanceof Request.Batch
        || (request instanceof Request.Make make && make.reclaim())) {
      lastStepDone = lastSignOfWork;
    }
  }

  boolean isStuck() {
    if (open.isEmpty()) {
      return false;
    }
    long now = clock.millis();
    // Other work can look like a recall's, so it holds the others up for a bounded time only.
    return now - lastStepDone > ServerLimits.NOTICE_MILLIS
        || (working == 0 && now - lastSignOfWork > ServerLimits.LEASE_MILLIS);
  }

  // A recall waits for a deferred file that a program is just closing, and so for its upload.
  private boolean mayBeRecalledFile(Message request) {
    return (request instanceof Request.Stage stage && stage.forNewFile())
        || (request instanceof Request.Offer offer && offer.stage().forNewFile())
        || (request instanceof Request.StageCopy copy && copy.stage().forNewFile())
        || (request instanceof Request.Make make && isRecalled(make.directory().id()))
        || (request instanceof Request.Publish publish
            && publish.file().id() == 0
            && isRecalled(publish.directory()));
  }

  private boolean isRecalled(long directory) {
    return directory != 0
        && open.values().stream().anyMatch(notice -> notice.recalled == directory);
  }

  private void startTiming() {
    lastSignOfWork = clock.millis();
    lastStepDone = lastSignOfWork;
    reconnected = false;
  }
}
