package dev.larder.proxy.files.watch;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.remote.Remote;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;

/** The thread that sends events, and the events that must wait. No call waits for it. */
final class EventSender implements Held {
  /** {@code number} is that of the file which had the event's name when it was put off. */
  private record Waiting(Event event, long number, long dueMillis, long lastMillis) {}

  private static final long RETRY_MILLIS = 10;

  /** For how long a name may be in use before its event is given up. */
  private static final long PATIENCE_MILLIS = 2000;

  /** An event can wait for a silent server. */
  private static final long UNTIL_PAUSED_MILLIS = 10_000;

  private final TableLock lock;
  private final Baseline baseline;
  private final ShownFiles shown;
  private final OwnCalls own;
  private final LateCloses closes;
  private final Remote remote;
  private final Wakeup wakeup = new Wakeup();

  /** Held for writing while descriptors may be open on the mount, and for reading by a pause. */
  private final ReentrantReadWriteLock turn = new ReentrantReadWriteLock(true);

  /** By their last name or their inode, oldest first. */
  private final Map<Object, Waiting> waiting = new LinkedHashMap<>();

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
    this.shown = shown;
    this.own = own;
    this.remote = remote;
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

  private @Nullable Event replay(Event event, Replayer replayer) {
    if (turn.hasQueuedThreads()) {
      replayer.rest();
      turn.writeLock().unlock();
      turn.writeLock().lock();
    }
    return wakeup.isClosed() ? null : replayer.replay(event);
  }

  private long round(Replayer replayer) {
    turn.writeLock().lock();
    try {
      for (Waiting each : List.copyOf(waiting.values())) {
        if (each.dueMillis <= remote.clock().millis()) {
          retry(each, replayer);
        }
      }
      for (Event event : baseline.take(own::isChanging, own::isChanging)) {
        Event due;
        synchronized (lock) {
          due = baseline.isWanted(event) ? closes.holdBack(event) : null;
        }
        if (due != null) {
          send(due, replayer);
        }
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
    synchronized (lock) {
      return waiting.isEmpty() && !baseline.hasDoubts() ? closes.pause() : RETRY_MILLIS;
    }
  }

  private void send(Event event, Replayer replayer) {
    Event left = replay(event, replayer);
    if (left != null) {
      if (left instanceof Event.Created || left instanceof Event.Moved) {
        left.entries().forEach(replayer::hint);
      }
      putOff(left);
    }
  }

  private void putOff(Event event) {
    long now = remote.clock().millis();
    Waiting later = new Waiting(event, numberAt(event), now + RETRY_MILLIS, now + PATIENCE_MILLIS);
    // What is left of a change says less than the creation or the move that it follows.
    waiting.merge(
        keyOf(event),
        later,
        (earlier, unused) ->
            event instanceof Event.Changed
                    && !(earlier.event instanceof Event.Changed)
                    && earlier.number == later.number
                ? earlier
                : later);
  }

  private void retry(Waiting due, Replayer replayer) {
    Event left = numberAt(due.event) == due.number ? replay(due.event, replayer) : due.event;
    long now = remote.clock().millis();
    if (left != null && now < due.lastMillis && numberAt(left) == due.number) {
      waiting.put(keyOf(left), new Waiting(left, due.number, now + RETRY_MILLIS, due.lastMillis));
      return;
    }
    waiting.remove(keyOf(due.event));
    if (left instanceof Event.Moved moved && numberAt(moved.from()) == 0) {
      replay(new Event.Deleted(moved.from(), moved.isDirectory()), replayer);
    }
  }

  private static Object keyOf(Event event) {
    List<DirEntry> entries = event.entries();
    return event instanceof Event.Left left ? left.inode() : entries.get(entries.size() - 1);
  }

  private long numberAt(Event event) {
    return keyOf(event) instanceof DirEntry entry ? numberAt(entry) : 0;
  }

  private long numberAt(DirEntry entry) {
    synchronized (lock) {
      return shown.at(entry).id();
    }
  }

  @Override
  public void close() {
    wakeup.close();
  }
}
