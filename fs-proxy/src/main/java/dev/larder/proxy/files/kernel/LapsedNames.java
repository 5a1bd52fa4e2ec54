package dev.larder.proxy.files.kernel;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.ArrayList;
import java.util.List;

/**
 * The names that the kernel has in a directory whose lease has ended. Dropping them all would
 * detach what is mounted on them and fail {@code getcwd} below them. Instead they are checked when
 * the kernel next asks for the directory's attributes, which it does before it uses any name in it.
 */
public final class LapsedNames {
  /** For more names than this, one listing is cheaper than looking each up. */
  private static final int MOST_LOOKUPS = 8;

  /** Asks the server. This package may not. */
  public interface Source {
    boolean isConnected();

    /** The directory is in use again, and others may follow. */
    void enter(Inode directory);

    void lookUp(DirEntry entry);

    void list(Inode directory);
  }

  private final TableLock lock;
  private final DeferredFiles deferred;
  private final Overlay overlay;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Invalidator invalidator;

  public LapsedNames(
      TableLock lock,
      DeferredFiles deferred,
      Overlay overlay,
      Metadata metadata,
      KernelInodes nodes,
      KernelCache cache,
      Invalidator invalidator) {
    this.lock = lock;
    this.deferred = deferred;
    this.overlay = overlay;
    this.metadata = metadata;
    this.nodes = nodes;
    this.cache = cache;
    this.invalidator = invalidator;
  }

  /**
   * Returns once every name that the kernel can use in the directory has been confirmed, or the
   * mount is reading offline.
   */
  public void check(KernelInode directory, Source source) {
    int lapses;
    List<DirEntry> doubted;
    synchronized (lock) {
      lapses = directory.uncheckedLapses;
      if (lapses == 0) {
        return;
      }
      doubted = doubtedIn(directory.inode);
    }
    boolean hasFailed = false;
    try {
      source.enter(directory.inode);
      if (doubted.size() > MOST_LOOKUPS) {
        source.list(directory.inode);
      } else {
        doubted.forEach(source::lookUp);
      }
    } catch (FsException e) {
      if (e.is(Errno.EINTR)) {
        throw e;
      }
      hasFailed = true;
    }
    boolean isConnected = source.isConnected();
    // A name that is right as far as is known stays, also if it has no lease or has lost it again.
    // It is checked at each use, until it has a lease or the kernel's timeout has run out.
    boolean staysInDoubt = !isConnected && !hasFailed;
    synchronized (lock) {
      for (DirEntry entry : doubtedIn(directory.inode)) {
        if (hasFailed || isOutdated(entry, isConnected)) {
          cache.dropName(entry);
        } else {
          staysInDoubt = true;
        }
      }
    }
    invalidator.settle();
    synchronized (lock) {
      if (directory.uncheckedLapses == lapses && !staysInDoubt) {
        directory.uncheckedLapses = 0;
      }
    }
  }

  private boolean isOutdated(DirEntry entry, boolean isConnected) {
    long id = metadata.peekEntry(entry.directory().id(), entry.name());
    return (overlay.covers(entry) || id < 0)
        ? isConnected
        : id != requireNonNull(nodes.at(entry)).node().inode.id();
  }

  private List<DirEntry> doubtedIn(Inode directory) {
    List<DirEntry> doubted = new ArrayList<>();
    nodes
        .namesIn(directory)
        .forEach(
            (name, binding) -> {
              DirEntry entry = new DirEntry(directory, name);
              if (binding.isLive() && !isLeased(entry, binding.node().inode)) {
                doubted.add(entry);
              }
            });
    return doubted;
  }

  private boolean isLeased(DirEntry entry, Inode inode) {
    Known known = metadata.peek(inode.id());
    return inode.equals(deferred.at(entry))
        || inode.equals(overlay.at(entry))
        || (metadata.entryValidMillis(entry.directory().id(), entry.name(), inode.id()) > 0
            && known != null
            && known.validMillis() > 0);
  }
}
