package dev.larder.server.session;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Grant;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.LongConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The living sessions. Ending one gives back all that it held. */
public final class Sessions {
  private static final Logger LOG = LoggerFactory.getLogger(Sessions.class);

  /** Held while a session starts or ends. {@link #living} can be read without it. */
  private final Object lock = new Object();

  private final Map<Long, Session> living = new ConcurrentHashMap<>();
  private final List<Consumer<Session>> onEnd = new CopyOnWriteArrayList<>();
  private final Clock clock;
  private final SessionRegistry registry;
  private final List<LongConsumer> onGone = new CopyOnWriteArrayList<>();

  public Sessions(SessionRegistry registry, Clock clock) {
    this.clock = clock;
    this.registry = registry;
  }

  public void whenEnded(Consumer<Session> release) {
    onEnd.add(release);
  }

  /** Hears the id of a session whose mount has unmounted or died, and so will not return. */
  public void whenGone(LongConsumer discard) {
    onGone.add(discard);
  }

  public Collection<Session> all() {
    return living.values();
  }

  /** Finds or starts the session, and welcomes the connection into it. */
  public Session admit(
      Request.Hello hello,
      Grant grant,
      Peer peer,
      long frame,
      Function<Reply.Standing, Reply.Welcome> welcome) {
    Session session;
    List<Peer> replaced;
    synchronized (lock) {
      endPredecessor(hello, grant);
      session = living.get(hello.session());
      Reply.Standing standing = Reply.Standing.RESUMED;
      if (session == null && hello.lane() == Request.Lane.CONTROL) {
        session = new Session(hello.session(), grant, registry.join(hello.session()), clock);
        living.put(session.id(), session);
        standing = Reply.Standing.NEW;
        LOG.debug("{} joined", session);
      }
      if (session == null || !session.grant().equals(grant)) {
        throw new FsException(Errno.ENOTCONN, "there is no such session");
      }
      standing = session.mayReclaim() ? Reply.Standing.RECLAIM : standing;
      replaced = session.attach(hello, peer, frame, welcome.apply(standing));
    }
    // An upload of the old link must not land after its retry on the new one.
    replaced.forEach(Peer::awaitReader);
    return session;
  }

  /** The mount has reclaimed what it held, so no one need wait for it. */
  public void ready(Session session) {
    session.ready();
    registry.release(session.id());
  }

  /** The mount is unmounting. */
  public void leave(Session session) {
    end(session);
    gone(session.id());
  }

  private void gone(long session) {
    registry.release(session);
    onGone.forEach(discard -> discard.accept(session));
  }

  /** Waits for acknowledgements. A mount that gives none in time loses its session. */
  public void await(List<Session.Pending> notices) {
    for (Session.Pending pending : notices) {
      while (!Threads.await(pending.acknowledged(), 50)) {
        if (clock.millis() <= pending.deadline()) {
          continue;
        }
        expelLapsed(pending.session(), "did not answer within its lease");
      }
    }
  }

  public void expelLapsed() {
    for (Session session : all()) {
      session.closeStuckLanes();
      if (session.hasLapsed()) {
        expelLapsed(session, "let its lease run out");
      }
    }
  }

  public void expel(Session session, String why) {
    session.disconnect();
    if (end(session)) {
      LOG.info("{} {}", session, why);
    }
  }

  /** Returns false if the session had already ended. */
  private boolean end(Session session) {
    synchronized (lock) {
      if (!session.end()) {
        return false;
      }
      living.remove(session.id());
      onEnd.forEach(release -> release.accept(session));

      registry.leave(session.id());
      return true;
    }
  }

  private void expelLapsed(Session session, String why) {
    session.markLapsed();
    expel(session, why);
  }

  private void endPredecessor(Request.Hello hello, Grant grant) {
    if (hello.predecessor() == 0 || hello.lane() != Request.Lane.CONTROL) {
      return;
    }
    Session dead = living.get(hello.predecessor());
    if (dead == null || dead.grant().equals(grant)) {
      if (dead != null) {
        expel(dead, "was restarted");
      }
      gone(hello.predecessor());
    }
  }
}
