package dev.larder.proxy.files.watch;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantReadWriteLock;

/** The thread that sends events. No call waits for it. */
final class EventSender implements Held {
  /** How soon to look again at a name that a call of this mount was changing. */
  private static final long BUSY_MILLIS = 10;

  /** An event can wait for a silent server. */
  private static final long UNTIL_PAUSED_MILLIS = 10_000;

  private final TableLock lock;
  private final Baseline baseline;
  private final OwnCalls own;
  private final LateCloses closes;
  private final WaitingEvents waiting;
  private final Wakeup wakeup = new Wakeup();

  /** Held for writing while descriptors may be open on the mount, and for reading by a pause. */
  private final ReentrantReadWriteLock turn = new ReentrantReadWriteLock(true);

  EventSender(
      TableLock lock,
      Baseline baseline,
      ShownFiles shown,
      OwnCalls own,
      LateCloses closes,
      Remote remote) {
    this.closes = closes;
    this.lock = lock;
    this.baseline = baseline;
    this.own = own;
    waiting =
        new WaitingEvents(
            entry -> {
              synchronized (lock) {
                return shown.at(entry).id();
              }
            },
            () -> remote.clock().millis());
  }

  void start(Replayer replayer) {
    wakeup.serve("watch-events", () -> round(replayer));
  }

  /** Something is in doubt. It never waits. */
  void wake() {
    wakeup.ring();
  }

  /** Keeps the replayer off the mount until this thread closes the result. */
  Held pause() {
    try {
      Lock paused = turn.readLock();
      return paused.tryLock(UNTIL_PAUSED_MILLIS, TimeUnit.MILLISECONDS) ? paused::unlock : () -> {};
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  /** Returns what is left to do. */
  private List<Event> replay(Event event, Replayer replayer) {
    if (turn.hasQueuedThreads()) {
      replayer.rest();
      turn.writeLock().unlock();
      turn.writeLock().lock();
    }
    synchronized (lock) {
      if (wakeup.isClosed() || !baseline.isWatched(event)) {
        return List.of();
      }
    }
    return replayer.replay(event);
  }

  private long round(Replayer replayer) {
    turn.writeLock().lock();
    try {
      waiting.retryDue(event -> replay(event, replayer));
      for (Event event : baseline.take(own)) {
        List<Event> due;
        synchronized (lock) {
          due = event.apartFrom(baseline::isOvertaken).stream().map(closes::holdBack).toList();
        }
        due.forEach(each -> send(each, replayer));
      }
      List<Event> late;
      synchronized (lock) {
        late = closes.takeDue();
      }
      late.forEach(close -> send(close, replayer));
    } finally {
      try {
        replayer.rest();
      } finally {
        turn.writeLock().unlock();
      }
    }
    long pause = waiting.pause();
    synchronized (lock) {
      return Math.min(pause, baseline.hasDoubts() ? BUSY_MILLIS : closes.pause());
    }
  }

  private void send(Event event, Replayer replayer) {
    for (Event left : replay(event, replayer)) {
      if (left instanceof Event.Created || left instanceof Event.Moved) {
        left.entries().forEach(replayer::hint);
      }
      waiting.add(left);
    }
  }

  @Override
  public void close() {
    wakeup.close();
  }
}
