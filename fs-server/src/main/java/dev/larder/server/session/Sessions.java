package dev.larder.server.session;

import dev.larder.protocol.Build;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Grant;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BiFunction;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.LongPredicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The living sessions. Ending one gives back all that it held. */
public final class Sessions {
  private static final Logger LOG = LoggerFactory.getLogger(Sessions.class);

  /** How often a wait reads the clock, which may jump. */
  private static final long POLL_MILLIS = 50;

  /** Held while a session starts or ends. {@link #living} can be read without it. */
  private final Object lock = new Object();

  private final Map<Long, Session> living = new ConcurrentHashMap<>();
  private final List<Consumer<Session>> onEnd = new CopyOnWriteArrayList<>();
  private final Clock clock;
  private final SessionRegistry registry;
  private final SessionKeys keys;
  private final List<LongConsumer> onGone = new CopyOnWriteArrayList<>();

  public Sessions(StateDir state, SessionRegistry registry, Clock clock) {
    keys = new SessionKeys(state);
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

  /** Whether this session is alive. */
  public boolean has(long session) {
    Session known = living.get(session);
    return known != null && !known.isLeaseOver();
  }

  /**
   * Finds or starts the session, and welcomes the connection into it.
   *
   * @param root for a new session, which takes it over; null if none may start
   */
  public Session admit(
      Request.Hello hello,
      Grant grant,
      @Nullable MountRoot root,
      Peer peer,
      long frame,
      BiFunction<Session, Reply.Standing, Reply.Welcome> welcome) {
    Session session;
    List<Peer> replaced;
    synchronized (lock) {
      endPredecessor(hello, grant);
      Session earlier = living.get(hello.session());
      if (earlier != null) {
        expelIfLapsed(earlier);
      }
      session = living.get(hello.session());
      // If a new session's greeting was lost, the mount has yet to hear that its locks are gone.
      Reply.Standing standing =
          session != null && session.wasGreeted() ? Reply.Standing.RESUMED : Reply.Standing.NEW;
      if (session == null && root != null && hello.lane() == Request.Lane.CONTROL) {
        if (!keys.allows(hello.session(), grant)) {
          throw new FsException(Errno.ENOTCONN, "this session belongs to another key");
        }
        Session.State state =
            registry.join(hello.session()) ? Session.State.RECLAIMING : Session.State.ACTIVE;
        noteKey(hello.session(), grant);
        session = new Session(hello.session(), grant, root, state, clock);
        living.put(session.id(), session);
        LOG.debug("{} joined", session);
      }
      if (session == null || !session.grant().equals(grant)) {
        throw new FsException(Errno.ENOTCONN, "there is no such session");
      }
      standing = session.mayReclaim() ? Reply.Standing.RECLAIM : standing;
      Reply.Welcome plain = welcome.apply(session, standing);
      Reply reply =
          hello.protocol() < Request.CAPABILITIES_PROTOCOL
              ? plain
              : new Reply.WelcomeWith(
                  plain, Capability.all(), Build.NAME, session.root().whyNoLeases());
      replaced = session.attach(hello, peer, frame, reply);
    }
    // An upload of the old link must not land after its retry on the new one.
    replaced.forEach(Peer::awaitReader);
    return session;
  }

  private void noteKey(long session, Grant grant) {
    try {
      keys.note(session, grant);
    } catch (FsException e) {
      registry.leave(session);
      throw e;
    }
  }

  /** The mount has reclaimed what it held, so no one need wait for it. */
  public void ready(Session session) {
    session.ready();
    registry.release(session.id());
  }

  /** The mount is unmounting. */
  public void leave(Session session) {
    if (end(session, Session.State.CLOSED) && session.isMount()) {
      LOG.info("{} unmounted", session);
    }
    gone(session.id());
  }

  private void gone(long session) {
    registry.release(session);
    onGone.forEach(discard -> discard.accept(session));
  }

  /**
   * Counts a request as progress, so that a mount which works through a backlog keeps its session.
   * Close the result once it is served.
   */
  public Held serving(Session session, Message request) {
    session.heardFrom();
    if (OpenNotices.isReclaim(request)
        && session.mayReclaim()
        && session.ageMillis() < ServerLimits.NOTICE_MILLIS) {
      registry.extend(session.id());
    }
    Held work = session.workOn(request);
    boolean resumes =
        OpenNotices.isJournalWork(request) && session.speaksWriteBack() && session.mayReclaim();
    if (!resumes || session.ageMillis() >= ServerLimits.NOTICE_MILLIS) {
      return work;
    }
    Held awaited = registry.keepAwaiting(session.id());
    return () -> {
      awaited.close();
      work.close();
    };
  }

  /**
   * After a restart, waits until the mounts that had directories to themselves have sent their
   * changes.
   */
  public void awaitJournals(Session reader) {
    if (registry.isAwaitingJournals(reader.id())) {
      // This wait must not cost a resuming reader its own locks.
      try (Held awaited = registry.keepAwaiting(reader.id())) {
        registry.awaitJournals(reader.id());
      }
    }
  }

  /**
   * Waits until each notice is acknowledged, or its mount can no longer be relying on its lease.
   */
  public void await(List<Session.Pending> notices) {
    notices.forEach(pending -> await(pending, () -> false));
  }

  /**
   * Waits until one notice is acknowledged or its lease is over, unless the wait becomes {@code
   * needless} first.
   */
  public void await(Session.Pending pending, BooleanSupplier needless) {
    while (!Threads.await(pending.acknowledged(), POLL_MILLIS) && !needless.getAsBoolean()) {
      expelIfLapsed(pending.session());
    }
  }

  /** Lets any key use the ids of sessions that have left nothing behind. */
  public void forgetEnded(LongPredicate hasUploads) {
    keys.prune(registry::sessions, hasUploads);
  }

  public void expelLapsed() {
    for (Session session : all()) {
      session.closeStuckLanes();
      expelIfLapsed(session);
    }
  }

  /** Ends a session for good. */
  public void expel(Session session, String why) {
    expel(session, Session.State.CLOSED, why);
  }

  /** Has every mount connect again, after which it trusts nothing that it knew. */
  public void disconnectAll() {
    all().forEach(Session::disconnect);
  }

  private void expelIfLapsed(Session session) {
    if (session.isLeaseOver()) {
      expel(
          session,
          Session.State.LAPSED,
          session.isStuck() ? "did not answer a notice in time" : "let its lease run out");
    }
  }

  private void expel(Session session, Session.State ending, String why) {
    session.disconnect();
    if (end(session, ending)) {
      LOG.info("{} {}", session, why);
    }
  }

  /** Returns false if the session had already ended. */
  private boolean end(Session session, Session.State ending) {
    synchronized (lock) {
      if (!session.end(ending)) {
        return false;
      }
      living.remove(session.id());
      session.root().close();
      onEnd.forEach(
          release -> Threads.runLogged("ending " + session, () -> release.accept(session)));
      Threads.runLogged("ending " + session, () -> registry.leave(session.id()));
      return true;
    }
  }

  private void endPredecessor(Request.Hello hello, Grant grant) {
    if (hello.predecessor() == 0 || hello.lane() != Request.Lane.CONTROL) {
      return;
    }
    Session dead = living.get(hello.predecessor());
    if (dead == null ? keys.allows(hello.predecessor(), grant) : dead.grant().equals(grant)) {
      if (hello.protocol() >= Request.WRITE_BACK_PROTOCOL) {
        registry.handOverJournal(hello.predecessor(), hello.session());
      }
      if (dead != null) {
        expel(dead, "was restarted");
      }
      gone(hello.predecessor());
    }
  }
}
