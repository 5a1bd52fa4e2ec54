package dev.larder.server.lease;

import dev.larder.protocol.Name;
import java.util.LinkedHashSet;
import java.util.Set;

/** The files that inotify has shown being made or written, and not yet closed. Not thread-safe. */
final class UnclosedFiles {
  private record Slot(int watch, Name name) {}

  /** No close follows a new link or a truncation by name, so the oldest are forgotten. */
  private static final int MOST = 16_384;

  private final Set<Slot> slots = new LinkedHashSet<>();

  /**
   * {@code isDirect} is false if a mount's change may have caused it, which no close need follow.
   */
  void note(Inotify.Event event, boolean isDirect) {
    Name name = event.name();
    if (name == null || event.is(Inotify.ATTRIB)) {
      return;
    }
    Slot slot = new Slot(event.watch(), name);
    if (!event.is(Inotify.CREATE | Inotify.MODIFY)) {
      slots.remove(slot);
    } else if (isDirect && slots.add(slot) && slots.size() > MOST) {
      slots.remove(slots.iterator().next());
    }
  }

  boolean include(int watch, Name name) {
    return slots.contains(new Slot(watch, name));
  }
}
