package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The living sessions. Ending one gives back all that it held. */
final class Sessions {
  private static final Logger LOG = LoggerFactory.getLogger(Sessions.class);

  private final Map<Long, Session> living = new ConcurrentHashMap<>();
  private final List<Consumer<Session>> onEnd = new CopyOnWriteArrayList<>();
  private final Clock clock;
  private final Roster roster;
  private final Staging staging;

  Sessions(Roster roster, Staging staging, Clock clock) {
    this.clock = clock;
    this.roster = roster;
    this.staging = staging;
  }

  void whenEnded(Consumer<Session> release) {
    onEnd.add(release);
  }

  Collection<Session> all() {
    return living.values();
  }

  /** Finds or starts the session, and welcomes the connection into it. */
  Session admit(
      Request.Hello hello,
      Grant grant,
      Peer peer,
      long frame,
      Function<Reply.Standing, Reply.Welcome> welcome) {
    Session session;
    List<Peer> replaced;
    synchronized (this) {
      endPredecessor(hello, grant);
      session = living.get(hello.session());
      Reply.Standing standing = Reply.Standing.RESUMED;
      if (session == null && hello.lane() == Request.Lane.CONTROL) {
        session = new Session(hello.session(), grant, clock);
        session.mayReclaim = roster.join(session.id);
        living.put(session.id, session);
        standing = Reply.Standing.NEW;
        LOG.debug("{} joined", session);
      }
      if (session == null || !session.grant.equals(grant)) {
        throw new FsException(Errno.ENOTCONN, "there is no such session");
      }
      standing = session.mayReclaim ? Reply.Standing.RECLAIM : standing;
      replaced = session.attach(hello, peer, frame, welcome.apply(standing));
    }
    // An upload of the old link must not land after its retry on the new one.
    replaced.forEach(Peer::awaitReader);
    return session;
  }

  /** Waits for acknowledgements. A mount that gives none in time loses its session. */
  void await(List<Session.Pending> notices) {
    for (Session.Pending pending : notices) {
      while (!Threads.await(pending.acknowledged(), 50)) {
        if (clock.millis() <= pending.deadline()) {
          continue;
        }
        expelForNow(pending.session(), "did not answer within its lease");
      }
    }
  }

  void expelLapsed() {
    for (Session session : all()) {
      session.closeStuckLanes();
      if (session.hasLapsed()) {
        expelForNow(session, "let its lease run out");
      }
    }
  }

  void expel(Session session, String why) {
    session.disconnect();
    if (end(session)) {
      LOG.info("{} {}", session, why);
    }
  }

  /** Returns false if the session had already ended. */
  synchronized boolean end(Session session) {
    if (!session.end()) {
      return false;
    }
    living.remove(session.id);
    onEnd.forEach(release -> release.accept(session));
    staging.forget(session.id);
    roster.leave(session.id);
    return true;
  }

  private void expelForNow(Session session, String why) {
    session.mayReturn = true;
    expel(session, why);
  }

  private void endPredecessor(Request.Hello hello, Grant grant) {
    if (hello.predecessor() == 0 || hello.lane() != Request.Lane.CONTROL) {
      return;
    }
    Session dead = living.get(hello.predecessor());
    if (dead == null || dead.grant.equals(grant)) {
      if (dead != null) {
        expel(dead, "was restarted");
      }
      roster.release(hello.predecessor());
      staging.dropAll(hello.predecessor());
    }
  }
}
