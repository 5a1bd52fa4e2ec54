package dev.larder.server.lease;

import dev.larder.protocol.Ref;
import java.util.ArrayList;
import java.util.List;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * Spares the watcher the events that mounts' own requests announce. An event that came before an
 * announcement looked at its name can tell nothing more, whoever caused it. Not thread-safe.
 */
final class OwnEvents {
  /** How long events wait for a batch that is still running, which may itself wait for a mount. */
  static final long PATIENCE_MILLIS = 500;

  private final Echoes echoes;
  private final IntFunction<@Nullable Ref> watched;
  private final List<Inotify.Event> postponed = new ArrayList<>();
  private long postponedSince;

  OwnEvents(Echoes echoes, IntFunction<@Nullable Ref> watched) {
    this.echoes = echoes;
    this.watched = watched;
  }

  /**
   * Returns what is to be reported now, of these events and of those that were postponed.
   *
   * @param position where these events end
   */
  List<Inotify.Event> without(
      List<Inotify.Event> events, long position, boolean mayPostpone, long nowMillis) {
    if (postponed.isEmpty()) {
      postponedSince = nowMillis;
    }
    boolean postpones = mayPostpone && nowMillis - postponedSince < PATIENCE_MILLIS;
    List<Inotify.Event> all = new ArrayList<>(postponed);
    all.addAll(events);
    postponed.clear();
    List<Inotify.Event> left = new ArrayList<>();
    for (Inotify.Event event : all) {
      Ref inode = watched.apply(event.watch());
      // In this order, since a promise ends only after its announcement has been noted.
      if (inode != null && postpones && echoes.isPromised(inode.id(), event)) {
        postponed.add(event);
      } else if (inode != null && !echoes.isAnnounced(inode.id(), event)) {
        left.add(event);
      }
    }
    echoes.forgetThrough(postponed.isEmpty() ? position : postponed.get(0).end() - 1);
    return left;
  }
}
