package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Leases;
import dev.larder.server.support.Grant;
import dev.larder.server.support.MountRoot;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds the directory that a mount asks for, and keeps track of where it is. */
public final class MountRoots {
  private static final Logger LOG = LoggerFactory.getLogger(MountRoots.class);

  private final Export export;
  private final Leases leases;
  private final Delegations delegations;

  public MountRoots(Export export, Leases leases, Delegations delegations) {
    this.leases = leases;
    this.export = export;
    this.delegations = delegations;
  }

  /** The empty path means all that the key allows. Throws the refusal. */
  public MountRoot open(Grant grant, RemotePath asked) {
    RemotePath path = asked.isRoot() ? grant.limit() : asked;
    if (!path.startsWith(grant.limit())) {
      throw new FsException(
          Errno.EACCES,
          "this key is confined to /" + grant.limit() + ": mount that, or a directory in it");
    }
    Item item = export.root();
    if (path.isRoot()) {
      try (Item whole = item) {
        return new MountRoot(0, null, path, path).withoutLeases(leases.whyNever(whole));
      }
    }

    for (Name name : path.names()) {
      try (Item parent = item) {
        // Another mount may have made the directory, and not sent that yet.
        delegations.recallForNewcomer(parent.id());
        item = directoryIn(parent, name);
      }
    }
    if (item.volume().isOnNetwork()) {
      Fd.distrustPageCache();
    }
    MountRoot root =
        new MountRoot(item.id(), item.fd(), path, grant.limit())
            .withoutLeases(leases.whyNever(item));
    measure(root);
    return root;
  }

  /** Measures ahead, since a heartbeat must not wait for the disk. */
  public void measure(MountRoot root) {
    try {
      if (!root.isWhole()) {
        root.measured(export.spaceOf(root));
      }
    } catch (FsException e) {
      LOG.debug("cannot measure {}: {}", root.path(), e.getMessage());
    }
  }

  private Item directoryIn(Item parent, Name name) {
    String shown = "/" + parent.path().child(name);
    Item child = export.child(parent, name);
    if (child == null) {
      throw new FsException(
          Errno.ENOENT,
          shown
              + (export.isHiddenMount(parent, name)
                  ? " is a mount of Larder's itself: mount from its server"
                  : " does not exist there: create it, or mount another directory"));
    }
    if (!child.isDirectory()) {
      child.close();
      throw new FsException(
          Errno.ENOTDIR,
          Mode.is(child.stat().mode(), Mode.SYMLINK)
              ? shown + " is a symbolic link, which the server never follows: name its target"
              : shown + " is not a directory");
    }
    return child;
  }

  /**
   * Finds where the root is now, and has this thread see the export from there until the result is
   * closed. A root that is deleted or out of reach keeps its last path.
   */
  public Held enter(MountRoot root) {
    Held scope = export.seeFrom(root);
    RemotePath now = root.isWhole() ? null : export.pathOf(Inodes.pathOf(root.directory()));
    if (now != null && !now.equals(root.path())) {
      try (Item there = export.find(new Ref(root.id(), now))) {
        if (there != null) {
          root.movedTo(there.path());
        }
      } catch (FsException e) {
        LOG.debug("cannot follow {}: {}", root.path(), e.getMessage());
      }
    }
    return scope;
  }
}
