package dev.larder.server.lease;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** Makes sure that no mount goes on trusting what a change has outdated. */
public final class Announcer {
  private final Observer observer;
  private final Leases leases;
  private final Delegations delegations;
  private final Sessions sessions;
  private final Echoes echoes = new Echoes();
  private final AtomicLong begun = new AtomicLong();
  private final AtomicLong ended = new AtomicLong();

  public Announcer(Observer observer, Leases leases, Delegations delegations, Sessions sessions) {
    this.observer = observer;
    this.leases = leases;
    this.delegations = delegations;
    this.sessions = sessions;
  }

  public Announcement begin() {
    return new Announcement(observer, leases, delegations, echoes);
  }

  Echoes echoes() {
    return echoes;
  }

  /** How many changes by mounts have begun. */
  long changesBegun() {
    return begun.get();
  }

  /** How many changes by mounts have been made and described. */
  long changesEnded() {
    return ended.get();
  }

  /**
   * Runs a change and then, even if it failed halfway, waits until every other mount has heard.
   * Returns what the author learns.
   */
  public Facts run(@Nullable Session author, Announcement announcement, Runnable change) {
    begun.incrementAndGet();
    try {
      change.run();
    } catch (RuntimeException | Error e) {
      // An error carries no facts, so the author hears by notice, unless it was a plain refusal.
      boolean refused =
          e instanceof FsException error && error.is(Errno.ENOENT, Errno.EEXIST, Errno.ENOTEMPTY);
      sendAndWait(announcement.refused(), refused ? author : null);
      throw e;
    }
    return sendAndWait(announcement, author);
  }

  private Facts sendAndWait(Announcement announcement, @Nullable Session author) {
    try {
      return announcement.send(author);
    } finally {
      ended.incrementAndGet();
      sessions.await(announcement.pending());
    }
  }
}
