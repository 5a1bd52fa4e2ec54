package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.server.export.Export;
import dev.larder.server.session.Sessions;
import dev.larder.server.support.StateDir;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Stops serving while the export or the state directory is not the one that the server started
 * with. Otherwise changes would go into a directory that no one looks at, or that has no receipts.
 * Mounts are disconnected and refused with the reason, so they keep their work and show it.
 */
public final class DirectoryCheck {
  private static final Logger LOG = LoggerFactory.getLogger(DirectoryCheck.class);
  private static final String EXPORT_GONE =
      "the export was moved, replaced or deleted: put it back, or restart the server";
  private static final String STATE_GONE =
      "the state directory was moved, replaced or deleted: put it back, or restart the server";

  private final Export export;
  private final StateDir state;
  private final Sessions sessions;

  /** What the last round found. Only the periodic task sets it. */
  private volatile @Nullable String problem;

  public DirectoryCheck(Export export, StateDir state, Sessions sessions) {
    this.export = export;
    this.state = state;
    this.sessions = sessions;
  }

  /** Throws ENOTCONN, on which a mount asks again once it is let back in. */
  public void require() {
    String found = look();
    found = found != null ? found : problem;
    if (found != null) {
      sessions.disconnectAll();
      throw new FsException(Errno.ENOTCONN, found);
    }
  }

  /** The periodic check. */
  public void refresh() {
    String found = look();
    if (found == null && !state.hasSubdirectories()) {
      found = STATE_GONE;
    }
    if (found != null && problem == null) {
      LOG.error("{}. Until then all mounts are refused", found);
    } else if (found == null && problem != null) {
      LOG.warn("the export and the state directory are back; serving again");
    }
    problem = found;
    if (found != null) {
      sessions.disconnectAll();
    }
  }

  public boolean isWell() {
    return problem == null && look() == null;
  }

  private @Nullable String look() {
    if (!export.isInPlace()) {
      return EXPORT_GONE;
    }
    return state.isInPlace() ? null : STATE_GONE;
  }
}
