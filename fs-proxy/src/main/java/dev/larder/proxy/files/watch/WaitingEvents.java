package dev.larder.proxy.files.watch;

import dev.larder.proxy.files.inode.DirEntry;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.ToLongFunction;

/**
 * The events that could not be sent yet, mostly because a name is in use. Each is tried again, ever
 * more rarely, until a newer change of its name takes its place. One thread uses it.
 */
final class WaitingEvents {
  /** {@code numbers} are those of the files that had the event's names when it was put off. */
  private record Waiting(Map<DirEntry, Long> numbers, long sinceMillis, long dueMillis) {}

  private static final long SHORTEST_MILLIS = 10;
  private static final long LONGEST_MILLIS = 60_000;

  /** The next try comes after one part in so many of the time that the event has waited. */
  private static final long BACKOFF = 8;

  /** After this, the old name of a move no longer waits for the new one. */
  private static final long MOVE_MILLIS = 2000;

  private final ToLongFunction<DirEntry> numberAt;
  private final LongSupplier clock;
  private final Map<Event, Waiting> waiting = new LinkedHashMap<>();

  WaitingEvents(ToLongFunction<DirEntry> numberAt, LongSupplier clock) {
    this.numberAt = numberAt;
    this.clock = clock;
  }

  void add(Event event) {
    add(event, clock.getAsLong());
  }

  private void add(Event event, long sinceMillis) {
    Map<DirEntry, Long> numbers = new HashMap<>();
    event.entries().forEach(entry -> numbers.put(entry, numberAt.applyAsLong(entry)));
    // Told late, the end of a name would pass for that of the file which has it now.
    if (event instanceof Event.Deleted || event instanceof Event.Moved) {
      numbers.put(event.entries().get(0), 0L);
    }
    long now = clock.getAsLong();
    long delay = Math.max(SHORTEST_MILLIS, Math.min(LONGEST_MILLIS, (now - sinceMillis) / BACKOFF));
    waiting.put(event, new Waiting(numbers, sinceMillis, now + delay));
  }

  /** {@code send} returns what is still left of an event. */
  void retryDue(Function<Event, List<Event>> send) {
    long now = clock.getAsLong();
    for (Event event : List.copyOf(waiting.keySet())) {
      Waiting due = waiting.get(event);
      if (due != null && due.dueMillis <= now) {
        waiting.remove(event);
        List<Event> left = new ArrayList<>();
        event
            .apartFrom(entry -> isOvertaken(entry, due))
            .forEach(part -> left.addAll(send.apply(part)));
        for (Event each : left) {
          if (each instanceof Event.Moved moved && now - due.sinceMillis >= MOVE_MILLIS) {
            moved.halves().forEach(this::add);
          } else {
            add(each, due.sinceMillis);
          }
        }
      }
    }
  }

  private boolean isOvertaken(DirEntry entry, Waiting event) {
    long number = numberAt.applyAsLong(entry);
    return number >= 0 && number != event.numbers.getOrDefault(entry, 0L);
  }

  /** In how many milliseconds the next is due. */
  long pause() {
    long now = clock.getAsLong();
    return waiting.values().stream().mapToLong(it -> it.dueMillis - now).min().orElse(Wakeup.NEVER);
  }
}
