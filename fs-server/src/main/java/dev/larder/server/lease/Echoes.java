package dev.larder.server.lease;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Item;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The names that a mount's request is changing, or has just announced. Inotify reports those
 * changes too. Passing them on would have each name handled twice, and would tell a mount that a
 * name is gone without saying whether its file was moved or removed.
 */
final class Echoes {
  /** Without a name, it is the inode itself. */
  record Slot(long inode, @Nullable Name name) {}

  /** {@code arriving} is the id of the file that the owner has last moved to the name, or 0. */
  private record State(Object owner, @Nullable Stat stat, long arriving) {}

  @GuardedBy("this")
  private final Map<Slot, State> states = new HashMap<>();

  @GuardedBy("this")
  private final Set<Object> describing = new HashSet<>();

  @GuardedBy("this")
  private final Set<Object> reliedOn = new HashSet<>();

  /** The position that inotify's events had when each was last looked at for an announcement. */
  @GuardedBy("this")
  private final Map<Slot, Long> announced = new HashMap<>();

  /** The owner promises to describe the name and its directory within {@link #describe}. */
  void expect(Object owner, Item directory, Name name) {
    expect(owner, directory, name, At.stat(directory.fd(), name));
  }

  /** For an owner that has just seen what has the name. */
  synchronized void expect(Object owner, Item directory, Name name, @Nullable Stat stat) {
    Slot slot = new Slot(directory.id(), name);
    State old = states.get(slot);
    long arriving = old != null && old.owner.equals(owner) ? old.arriving : 0;
    states.put(slot, new State(owner, stat, arriving));
  }

  /** The owner promises to describe a name that it is about to take away. */
  void expectAbsent(Object owner, Item directory, Name name) {
    expect(owner, directory, name, null);
  }

  /** The owner promises to describe a name that it is about to move this file to. */
  synchronized void expectArrival(Object owner, Item directory, Name name, long file) {
    states.put(new Slot(directory.id(), name), new State(owner, null, file));
  }

  /** The owner reads its names and sends its notices, and then closes the result. */
  synchronized Held describe(Object owner) {
    describing.add(owner);
    return () -> end(owner);
  }

  /** Whether an event may have been left to this owner, which has begun to describe. */
  synchronized boolean isReliedOn(Object owner) {
    return reliedOn.contains(owner);
  }

  private synchronized void end(Object owner) {
    states.values().removeIf(state -> state.owner.equals(owner));
    describing.remove(owner);
    reliedOn.remove(owner);
    notifyAll();
  }

  /** Notes that every holder has heard how these were after the events up to this position. */
  synchronized void announced(Collection<Slot> slots, long position) {
    slots.forEach(slot -> announced.merge(slot, position, Math::max));
  }

  /** Whether an announcement has told all that this event of a watched inode could. */
  synchronized boolean isAnnounced(long inode, Inotify.Event event) {
    Long position = announced.get(new Slot(inode, event.name()));
    return position != null && event.precedes(position);
  }

  /** Whether an announcement that is yet to come will describe the event's name. */
  synchronized boolean isPromised(long inode, Inotify.Event event) {
    return states.containsKey(new Slot(inode, event.name()));
  }

  /** Call it when no event up to this position is left to be reported. */
  synchronized void forgetThrough(long position) {
    announced.values().removeIf(each -> each <= position);
  }

  /** Whether the name is as such a change left it, so that an event for it tells nothing more. */
  boolean isEcho(Item directory, Name name) {
    State state = undescribed(new Slot(directory.id(), name));
    return state != null && Objects.equals(state.stat, At.stat(directory.fd(), name));
  }

  /** Whether it is left to its owner to report that a name has this file, or none for 0. */
  boolean isExpected(long directory, Name name, long file) {
    State state = undescribed(new Slot(directory, name));
    return state != null && (file == 0 ? state.stat == null : state.arriving == file);
  }

  // An owner that has begun to describe may have read the name already, so its notice goes first.
  private synchronized @Nullable State undescribed(Slot slot) {
    State state = states.get(slot);
    while (state != null && describing.contains(state.owner)) {
      Threads.waitOn(this, 1000);
      state = states.get(slot);
    }
    if (state != null) {
      reliedOn.add(state.owner);
    }
    return state;
  }
}
