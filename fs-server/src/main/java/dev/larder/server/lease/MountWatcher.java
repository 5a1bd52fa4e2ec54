package dev.larder.server.lease;

import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Sessions;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells mounts of filesystems that come and go inside the export, which inotify does not report.
 */
public final class MountWatcher {
  private static final Logger LOG = LoggerFactory.getLogger(MountWatcher.class);

  private final Export export;
  private final Leases leases;
  private final Announcer announcer;
  private final Sessions sessions;

  public MountWatcher(Export export, Leases leases, Announcer announcer, Sessions sessions) {
    this.export = export;
    this.leases = leases;
    this.announcer = announcer;
    this.sessions = sessions;
  }

  public void poll() {
    try {
      export.takeMountChanges().forEach(this::announce);
    } catch (RuntimeException | Error e) {
      // The change is not reported twice, so no mount may keep what it knows.
      sessions.disconnectAll();
      throw e;
    }
  }

  private void announce(RemotePath point) {
    try (Item parent = export.at(point.parent())) {
      if (parent != null && !leases.entryHolders(parent.id()).isEmpty()) {
        announcer.begin().name(parent, point.last()).send(null);
      }
    } catch (FsException e) {
      // A failed announcement has ended the leases.
      LOG.debug("cannot look at {}: {}", point, e.getMessage());
    }
  }
}
