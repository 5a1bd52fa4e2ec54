package dev.larder.server.support;

import dev.larder.protocol.Held;
import java.util.ArrayDeque;
import java.util.Deque;

/** Closes things that are opened in an inner scope and needed in an outer one. */
public final class Closer implements Held {
  private final Deque<Held> held = new ArrayDeque<>();

  public <T extends Held> T add(T resource) {
    held.push(resource);
    return resource;
  }

  /** One that fails does not keep the others open. */
  @Override
  public void close() {
    while (!held.isEmpty()) {
      try {
        held.pop().close();
      } catch (RuntimeException | Error e) {
        close();
        throw e;
      }
    }
  }
}
