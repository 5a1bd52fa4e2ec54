package dev.larder.server.lease;

import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Item;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The names that a batch has changed and has yet to announce. Inotify reports those changes too,
 * and passing them on would have the server and the mount handle each name twice.
 */
final class Echoes {
  private record Slot(long directory, Name name) {}

  private record State(Object owner, @Nullable Stat stat) {}

  private final Map<Slot, State> states = new ConcurrentHashMap<>();

  /** The owner promises to describe the name and its directory after its call of {@link #end}. */
  void expect(Object owner, Item directory, Name name) {
    states.put(new Slot(directory.id(), name), new State(owner, At.stat(directory.fd(), name)));
  }

  void end(Object owner) {
    states.values().removeIf(state -> state.owner.equals(owner));
  }

  /** Whether the name is as such a change left it, so that an event for it tells nothing more. */
  boolean isEcho(Item directory, Name name) {
    State state = states.get(new Slot(directory.id(), name));
    return state != null && Objects.equals(state.stat, At.stat(directory.fd(), name));
  }
}
