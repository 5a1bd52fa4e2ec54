package dev.larder.server.lease;

import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import java.util.HashSet;
import java.util.Set;

/**
 * Ends other sessions' leases on the directories that one request has been granted. Use each once.
 */
public final class Revocation {
  private final Session holder;
  private final Leases leases;
  private final Observer observer;
  private final Sessions sessions;
  private final boolean othersHoldFiles;
  private final Forgetting forgetting;

  public Revocation(
      Session holder, Export export, Leases leases, Observer observer, Sessions sessions) {
    this.holder = holder;
    forgetting = new Forgetting(export);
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
      forgetting.forEachFile(
          directory,
          file -> {
            forgetting.tell(inside, file);
            forgetting.tell(leases.takeFromOthers(holder, file), file);
          });
    }
    forgetting.tell(leases.takeFromOthers(holder, directory.id()), directory.id());
  }

  /** Tells those who had the leases, and waits until they no longer rely on them. */
  public void sendAndWait() {
    sessions.await(forgetting.send(observer.begin()));
  }
}
