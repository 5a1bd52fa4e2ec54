package dev.larder.proxy.files.watch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.ReplayedNames;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.IntSupplier;
import java.util.function.LongPredicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Shows the replaying thread, and no other, the names as its next call needs them: absent, or with
 * a file that does not exist. The kernel gets these with a timeout of 0, so it asks again before it
 * lets any program use such a name.
 */
public final class StandIns {
  /** In the mount's root: a directory where no one watches, for moves from or to nowhere. */
  public static final Name HIDDEN =
      Name.of(".larder-events-" + Long.toHexString(ThreadLocalRandom.current().nextLong()));

  private static final long STAND_IN = 1L << 62;
  private static final long ATTR_MILLIS = 60_000;

  /** What one name is to be during a call. */
  static final class Role {
    /** Null in the hidden directory. */
    final @Nullable DirEntry entry;

    private final Name name;

    /** A stand-in; 0 for an absent name or a real file. */
    final long node;

    private final @Nullable Supplier<Entry> real;
    private volatile boolean wasShown;

    private Role(@Nullable DirEntry entry, Name name, long node, @Nullable Supplier<Entry> real) {
      this.entry = entry;
      this.name = name;
      this.node = node;
      this.real = real;
    }
  }

  private final KernelInodes nodes;
  private final ReplayedNames names;
  private final IntSupplier owner;
  private final AtomicLong count = new AtomicLong();
  private volatile List<Role> roles = List.of();

  /** {@code owner} gives the mounting user, in the server's ids. */
  StandIns(KernelInodes nodes, ReplayedNames names, IntSupplier owner) {
    this.nodes = nodes;
    this.names = names;
    this.owner = owner;
  }

  public static boolean isStandIn(long node) {
    return node >= STAND_IN;
  }

  Role absent(DirEntry entry) {
    return new Role(entry, entry.name(), 0, null);
  }

  Role present(DirEntry entry, boolean isDirectory) {
    return new Role(entry, entry.name(), newNode(isDirectory), null);
  }

  Role hiddenAbsent(Name name) {
    return new Role(null, name, 0, null);
  }

  Role hiddenFile(Name name) {
    return new Role(null, name, newNode(false), null);
  }

  Role hiddenReal(Name name, Inode inode) {
    return new Role(null, name, 0, () -> names.lend(inode));
  }

  Role hiddenReal(Name name, KernelInode node) {
    return new Role(null, name, 0, () -> names.lend(node));
  }

  /** Makes one system call with the names in these roles. */
  int during(IntSupplier call, Role... cast) {
    roles = List.of(cast);
    roles.forEach(role -> role.wasShown = false);
    try {
      return call.getAsInt();
    } finally {
      roles = List.of();
    }
  }

  /**
   * Answers the replaying thread's lookup, or returns null if it is to get the truth.
   *
   * @param isOpening tells whether an open of a node is under way
   */
  public @Nullable Entry lookUp(long parent, Name name, LongPredicate isOpening) {
    if (parent == KernelInodes.ROOT && name.equals(HIDDEN)) {
      return describe(newNode(true));
    }
    DirEntry entry = isStandIn(parent) ? null : new DirEntry(nodes.inodeOf(parent), name);
    for (Role role : roles) {
      if (role.name.equals(name) && Objects.equals(role.entry, entry)) {
        if (entry != null && !names.displace(entry, isOpening)) {
          // After any other error the kernel would drop the name that it has.
          throw new FsException(Errno.ENOMEM, "the name is in use");
        }
        role.wasShown = true;
        if (role.real == null && role.node == 0) {
          throw new FsException(Errno.ENOENT, "absent for a replay");
        }
        return role.real != null ? role.real.get() : describe(role.node);
      }
    }
    return null;
  }

  /** Fails a removal or a rename that the kernel would apply to a name which it had cached. */
  public void requireRolesShown() {
    if (roles.isEmpty() || !roles.stream().allMatch(role -> role.wasShown)) {
      throw new FsException(Errno.EBUSY, "the kernel has the real name");
    }
  }

  /** The file that a replayed call has made. */
  public Entry make(boolean isDirectory) {
    return describe(newNode(isDirectory));
  }

  public Entry describe(long node) {
    int mode = (node & 1) != 0 ? Mode.DIRECTORY | 0700 : Mode.FILE | 0600;
    Attr attr = new Attr(node, mode, 1, owner.getAsInt(), 0, 0, 0, 0, 0, 0, 0, Version.NONE, false);
    return new Entry(node, attr, 0, ATTR_MILLIS);
  }

  // Each is new, since the kernel remembers that one has been deleted.
  private long newNode(boolean isDirectory) {
    return STAND_IN | (count.incrementAndGet() << 1) | (isDirectory ? 1 : 0);
  }
}
