package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Leases;
import dev.larder.server.lease.Observer;
import dev.larder.server.lease.Revocation;
import dev.larder.server.session.Session;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.session.Sessions;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Gives write-back mounts directories to themselves, and takes them back. */
public final class DelegationRequests {
  private static final Logger LOG = LoggerFactory.getLogger(DelegationRequests.class);
  private static final Reply.Delegated NOT_NOW =
      new Reply.Delegated(Facts.NONE, List.of(), List.of());

  /** How many names one request reads in search of further directories. */
  private static final int WALKED_NAMES = 8 * Limits.DELEGATED_NAMES;

  private static final int WALKED_DEPTH = 64;

  private final Export export;
  private final SessionRegistry registry;
  private final Sessions sessions;
  private final Leases leases;
  private final Delegations delegations;
  private final Observer observer;

  /**
   * One grant at a time for each session, or a second could return before the first's revocation.
   */
  private final Map<Session, Object> turns = new ConcurrentHashMap<>();

  public DelegationRequests(
      Export export,
      SessionRegistry registry,
      Sessions sessions,
      Leases leases,
      Delegations delegations,
      Observer observer) {
    this.export = export;
    this.registry = registry;
    this.sessions = sessions;
    this.leases = leases;
    this.delegations = delegations;
    this.observer = observer;
  }

  /** Keeps what a request looks at from being delegated to others, until the result is closed. */
  public Held scopeOf(Message request) {
    return delegations.beginRequest(request instanceof Request.Batch);
  }

  public Reply.Delegated delegate(Session session, Request.Delegate request) {
    if (request.entries() < 0) {
      throw new FsException(Errno.EINVAL, "a delegation cannot have a negative number of names");
    }
    try (Item root = export.root()) {
      Optional<String> never = leases.whyNever(root);
      if (never.isPresent()) {
        throw new FsException(Errno.EOPNOTSUPP, never.get());
      }
    }
    if (session.mayReclaim()) {
      return NOT_NOW;
    }
    // The mounts of an earlier server may still rely on its leases.
    registry.awaitReclaims();
    try (Item directory = export.openDirectory(request.directory())) {
      delegations.recall(session, directory.id());
      if (!mark(session)) {
        return NOT_NOW;
      }
      turns.keySet().removeIf(Session::hasEnded);
      synchronized (turns.computeIfAbsent(session, unused -> new Object())) {
        return new Walk(session).run(directory, request);
      }
    }
  }

  private boolean mark(Session session) {
    try {
      registry.markWriteBack(session.id());
      return true;
    } catch (FsException e) {
      LOG.warn("cannot delegate to {}: {}", session, e.getMessage());
      return false;
    }
  }

  public Reply.Done undelegate(Session session, Request.Undelegate request) {
    request.directories().forEach(directory -> delegations.giveBack(session, directory));
    return new Reply.Done();
  }

  /** Collects the directories of one reply. */
  private final class Walk {
    private final Session session;
    private final Revocation revocation;

    // Taken before any grant, so that every recall has a higher sequence.
    private final Facts facts = observer.begin();
    private final Set<Long> granted = new LinkedHashSet<>();
    private final List<Long> listed = new ArrayList<>();
    private int room = Limits.DELEGATED_NAMES;
    private int wanted;
    private int walked;

    Walk(Session session) {
      this.session = session;
      revocation = new Revocation(session, export, leases, observer, sessions);
    }

    Reply.Delegated run(Item directory, Request.Delegate request) {
      try {
        if (!grant(directory)) {
          return NOT_NOW;
        }
        wanted = request.entries();
        if (wanted > 0) {
          try (Item around = export.find(request.around())) {
            if (around != null && around.isDirectory()) {
              descend(around, namesOf(around), 0);
            }
          } catch (FsException e) {
            LOG.debug("no further directories are delegated: {}", e.getMessage());
          }
        }
        return new Reply.Delegated(facts, List.copyOf(granted), listed);
      } finally {
        revocation.sendAndWait();
      }
    }

    private void descend(Item directory, List<At.Dirent> entries, int depth) {
      for (At.Dirent entry : entries) {
        if (wanted <= 0 || room <= 0 || walked > WALKED_NAMES || depth == WALKED_DEPTH) {
          return;
        }
        try (Item child = entry.maybeDirectory() ? export.child(directory, entry.name()) : null) {
          if (child != null
              && child.isDirectory()
              && !delegations.isAnothers(session, child.id())) {
            visit(child, depth + 1);
          }
        } catch (FsException e) {
          LOG.debug("not delegated: {}", e.getMessage());
        }
      }
    }

    private void visit(Item directory, int depth) {
      List<At.Dirent> entries = namesOf(directory);
      if (!granted.contains(directory.id())
          && !delegations.isUndisturbed(session, directory.id())) {
        if (entries.size() >= room || !grant(directory)) {
          return;
        }
        wanted -= 1 + entries.size();
      }
      descend(directory, entries, depth);
    }

    private List<At.Dirent> namesOf(Item directory) {
      List<At.Dirent> entries = At.entries(directory.fd(), 0, WALKED_NAMES);
      walked += 1 + entries.size();
      return entries;
    }

    private boolean grant(Item directory) {
      boolean had = delegations.isExclusive(session, directory.id());
      if (directory.fd().stat().links() == 0
          || !isReadable(directory)
          || !delegations.grantExclusive(session, directory)) {
        return false;
      }
      try {
        revocation.add(directory);
      } catch (RuntimeException | Error e) {
        if (!had) {
          delegations.giveBack(session, directory.id());
        }
        throw e;
      }
      Set<Session> audience = Set.of(session);
      facts.attrs().add(observer.attr(audience, directory, false));
      granted.add(directory.id());
      List<At.Dirent> entries = At.entries(directory.fd(), 0, room + 1);
      if (entries.size() <= room) {
        room -= 1 + entries.size();
        entries.forEach(entry -> observer.addEntry(audience, directory, entry.name(), true, facts));
        listed.add(directory.id());
      }
      return true;
    }

    private boolean isReadable(Item directory) {
      try {
        At.entries(directory.fd(), 0, 0);
        return true;
      } catch (FsException e) {
        if (!e.is(Errno.EACCES)) {
          throw e;
        }
        return false;
      }
    }
  }
}
