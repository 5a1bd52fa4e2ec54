package dev.larder.server.lease;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.export.UserRights;
import dev.larder.server.session.Session;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.Versions;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Turns the state of the disk into facts. The order makes them safe to cache: first the lease, then
 * the sequence number, then the look at the disk. Whatever changes after that look is reported with
 * a higher sequence.
 */
public final class Observer {
  private final Export export;
  private final Leases leases;
  private final Delegations delegations;
  private final InodeLocks inodeLocks;
  private final Versions versions;
  private final Sequence sequence;

  public Observer(
      Export export,
      Leases leases,
      Delegations delegations,
      Sequence sequence,
      InodeLocks inodeLocks,
      Versions versions) {
    this.export = export;
    this.leases = leases;
    this.delegations = delegations;
    this.sequence = sequence;
    this.inodeLocks = inodeLocks;
    this.versions = versions;
  }

  /**
   * Leases a directory's entries to the session if it can, and recalls any delegation. Returns
   * whether it has the lease.
   */
  public boolean enter(Session session, Item directory) {
    delegations.noteEntered(session, directory.id());
    boolean leased = leases.grant(session, directory, true);
    delegations.recall(session, directory.id());
    // There is no lease while another session has the directory to itself.
    return leased || leases.grant(session, directory, true);
  }

  /** Whether no session ever gets a lease on this file. */
  public boolean isNeverLeased(Item item) {
    return !leases.canCover(item);
  }

  /** Opens a file to read or change it, once no other session has pending changes of it. */
  public Item open(Session session, Ref file) {
    return requireNonNull(reach(session, () -> export.open(file)));
  }

  /**
   * Finds a file, once no other session has pending changes of it. It looks again if those changes
   * may have moved it.
   */
  public @Nullable Item reach(Session session, Supplier<@Nullable Item> find) {
    Set<Long> entered = new HashSet<>();
    while (true) {
      long ended = delegations.exclusiveEnded();
      Item item = find.get();
      if (item == null) {
        return null;
      }
      long directory = item.isDirectory() ? item.id() : item.parent();
      try {
        if (!entered.add(directory)) {
          return item;
        }
        delegations.recallExclusive(session, directory);
      } catch (RuntimeException | Error e) {
        item.close();
        throw e;
      }
      if (delegations.exclusiveEnded() == ended) {
        return item;
      }
      item.close();
    }
  }

  /** If the name is that of a directory which another session has to itself, recalls it. */
  public void recallNamed(Session session, Item directory, Name name) {
    try (Item child = export.child(directory, name)) {
      if (child != null && child.isDirectory()) {
        delegations.recallExclusive(session, child.id());
      }
    }
  }

  /**
   * Enters a directory, and keeps other sessions from getting its delegation until the result is
   * closed.
   */
  public Held enterToChange(Session session, Item directory) {
    Held kept = delegations.keepFromOthers(session, directory.id());
    try {
      enter(session, directory);
      return kept;
    } catch (RuntimeException | Error e) {
      kept.close();
      throw e;
    }
  }

  /** The attributes of one file, leased to the session if they can be. */
  public Facts describe(Session session, Item item) {
    boolean covered = false;
    if (!item.isDirectory() && item.parent() != 0 && leases.canCover(item)) {
      try (Item parent = export.find(new Ref(item.parent(), item.path().parent()))) {
        // The parent's lease covers the file only if it is still there once the lease is on.
        covered = parent != null && enter(session, parent) && hasChild(parent, item);
      }
    }
    long taken = sequence.next();
    return new Facts(taken, List.of(attr(Set.of(session), item, covered)), List.of());
  }

  /** Adds what has this name now. The audience has entered the directory, with a lease or not. */
  public void addEntry(
      Set<Session> audience, Item directory, Name name, boolean leased, Facts into) {
    if (export.isSpill(name)) {
      // Whoever knew the name could put a file of their own in its place.
      return;
    }
    try (Item child = export.child(directory, name)) {
      if (child != null) {
        into.attrs().add(attr(audience, child, leased));
      }
      into.entries()
          .add(new Facts.Entry(directory.id(), name, child == null ? 0 : child.id(), leased));
    }
  }

  /**
   * Does what {@link #addEntry} does in one call, if a plain file is still exactly as it was seen.
   * It may have been closed since.
   */
  boolean addIfUnchanged(Item directory, Item seen, boolean leased, Facts into) {
    Stat stat = seen.stat();
    // With coarse times, a later file with its inode number could look the same.
    if (!seen.isFile()
        || needsOwnLease(seen)
        || UserRights.areAsked(stat)
        || Posix.nanosOf(stat.ctime()) == 0
        || seen.volume().isOnNetwork()
        || export.isSpill(seen.path().last())
        || inodeLocks.shown(seen.id()) != null) {
      return false;
    }
    try (Held locked = inodeLocks.read(seen.id())) {
      if (!stat.equals(At.stat(directory.fd(), seen.path().last()))) {
        return false;
      }
      into.attrs().add(FileAttributes.of(seen, stat, versions.reportable(seen.id(), stat), leased));
      return into.entries()
          .add(new Facts.Entry(directory.id(), seen.path().last(), seen.id(), leased));
    }
  }

  /** Empty facts to add to. */
  public Facts begin() {
    return new Facts(sequence.next(), new ArrayList<>(), new ArrayList<>());
  }

  /** The file's attributes now. {@code covered} says whether its directory is leased. */
  public Attr attr(Set<Session> audience, Item item, boolean covered) {
    if (!needsOwnLease(item)) {
      Attr attr = read(item, covered);
      if (attr.links() <= 1) {
        return attr;
      }
    }
    boolean leased = true;
    for (Session session : audience) {
      leased &= leases.grant(session, item, false);
    }
    return read(item, leased);
  }

  // These can change without their parent's watch hearing of it.
  private boolean needsOwnLease(Item item) {
    return item.isDirectory() || item.stat().links() > 1 || export.isMountPoint(item.path());
  }

  private boolean hasChild(Item parent, Item item) {
    Stat there = At.stat(parent.fd(), item.path().last());
    return there != null && there.inode() == item.stat().inode();
  }

  private Attr read(Item item, boolean leased) {
    try {
      if (!item.isFile()) {
        Stat stat = item.fd().stat();
        return FileAttributes.of(item, stat, versions.of(item.id(), stat), leased);
      }
      Attr shown = inodeLocks.shown(item.id());
      if (shown != null) {
        return shown.withVersion(shown.version(), leased);
      }
      try (Held locked = inodeLocks.read(item.id())) {
        Stat stat = item.fd().stat();
        return FileAttributes.of(item, stat, versions.reportable(item.id(), stat), leased)
            .withIdentity(item.id(), export.linksOf(item.id(), stat), stat.ctime());
      }
    } catch (FsException e) {
      if (!e.is(Errno.ESTALE, Errno.ENOENT)) {
        throw e;
      }
      // A network filesystem cannot describe a file that has lost its last name.
      Attr last = FileAttributes.of(item, item.stat(), versions.of(item.id(), item.stat()), false);
      return last.withIdentity(item.id(), 0, Posix.now());
    }
  }
}
