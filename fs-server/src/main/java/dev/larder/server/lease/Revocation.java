package dev.larder.server.lease;

import dev.larder.protocol.Facts;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Ends other sessions' leases on the directories that one request has been granted. Use each once.
 */
public final class Revocation {
  private static final int IDS_PER_NOTICE = 32_768;

  private final Session holder;
  private final Export export;
  private final Leases leases;
  private final Observer observer;
  private final Sessions sessions;
  private final boolean othersHoldFiles;
  private final Map<Session, Set<Long>> forgotten = new HashMap<>();

  public Revocation(
      Session holder, Export export, Leases leases, Observer observer, Sessions sessions) {
    this.holder = holder;
    this.export = export;
    this.leases = leases;
    this.observer = observer;
    this.sessions = sessions;
    othersHoldFiles = leases.othersHoldFiles(holder);
  }

  /** Takes the leases on a directory and on the files in it. Call it once it has been granted. */
  public void add(Item directory) {
    Set<Session> inside = new HashSet<>(leases.entryHolders(directory.id()));
    inside.remove(holder);
    // The files first: if they cannot be read, the lease that covers them must stay.
    if (!inside.isEmpty() || othersHoldFiles) {
      for (At.Dirent entry : At.entries(directory.fd(), 0, Integer.MAX_VALUE)) {
        try (Item child = export.child(directory, entry.name())) {
          if (child != null && !child.isDirectory()) {
            tell(inside, child.id());
            tell(leases.takeFromOthers(holder, child.id()), child.id());
          }
        }
      }
    }
    tell(leases.takeFromOthers(holder, directory.id()), directory.id());
  }

  private void tell(Set<Session> holders, long id) {
    holders.forEach(
        session -> forgotten.computeIfAbsent(session, unused -> new LinkedHashSet<>()).add(id));
  }

  /** Tells those who had the leases, and waits until they no longer rely on them. */
  public void sendAndWait() {
    // Taken now, so that it is higher than that of any fact which they were told as holders.
    Facts facts = observer.begin();
    List<Session.Pending> pending = new ArrayList<>();
    forgotten.forEach(
        (session, all) -> {
          List<Long> ids = List.copyOf(all);
          for (int from = 0; from < ids.size(); from += IDS_PER_NOTICE) {
            pending.add(
                session.notify(
                    new Notice.Update(
                        facts, ids.subList(from, Math.min(ids.size(), from + IDS_PER_NOTICE)))));
          }
        });
    sessions.await(pending);
  }
}
