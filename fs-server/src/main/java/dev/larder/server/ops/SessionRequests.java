package dev.larder.server.ops;

import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.lease.Watcher;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import dev.larder.server.store.Conflicts;
import dev.larder.server.store.IntentLog;
import dev.larder.server.support.MountRoot;
import java.util.Objects;

/** Answers the requests that concern a session itself. */
public final class SessionRequests {
  private final Export export;
  private final Sessions sessions;
  private final IntentLog intents;
  private final Conflicts conflicts;
  private final Watcher watcher;

  public SessionRequests(
      Export export, Sessions sessions, IntentLog intents, Conflicts conflicts, Watcher watcher) {
    this.watcher = watcher;
    this.export = export;
    this.sessions = sessions;
    this.intents = intents;
    this.conflicts = conflicts;
  }

  /** The answer to a heartbeat. It never waits for the disk. */
  public Reply.Pulse pulse(Session session) {
    MountRoot root = session.root();
    return new Reply.Pulse(
        conflicts.count(root.path()), Objects.requireNonNullElse(root.space(), export.lastSpace()));
  }

  public Reply.Done ready(Session session) {
    sessions.ready(session);
    return new Reply.Done();
  }

  public Reply.Done catchUp(Session session) {
    watcher.catchUp(session);
    return new Reply.Done();
  }

  public Reply.Done goodbye(Session session, Request.Goodbye request) {
    sessions.leave(session);
    if (request.settled()) {
      intents.forgetSession(session.id());
    }
    return new Reply.Done();
  }
}
