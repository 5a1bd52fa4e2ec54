package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.commit.AddLink;
import dev.larder.proxy.files.commit.Committer;
import dev.larder.proxy.files.commit.Parts;
import dev.larder.proxy.files.commit.Remove;
import dev.larder.proxy.files.commit.Rename;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.kernel.AbsentNames;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelListings;
import dev.larder.proxy.files.kernel.KernelPages;
import java.util.Map;

/** The calls that make, remove and move names. */
public final class Names {
  /** A file that was created and opened in one call. */
  public record Created(Entry entry, long handle) {}

  /** In a directory's {@link Attr#device}, above the permissions that the default ACL allows. */
  private static final int HAS_DEFAULT_ACL = 01000;

  private final Parts parts;
  private final Committer committer;
  private final KernelInodes nodes;
  private final KernelPages pages;
  private final AbsentNames absentNames;
  private final KernelListings listings;
  private final Creator creator;
  private final WriteAccess access;
  private final ReadVersions reads;

  Names(
      Parts parts,
      Committer committer,
      KernelWiring kernel,
      Creator creator,
      WriteAccess access,
      ReadVersions reads) {
    this.parts = parts;
    this.committer = committer;
    nodes = kernel.nodes;
    pages = kernel.pages;
    absentNames = kernel.absentNames;
    listings = kernel.listings;
    this.creator = creator;
    this.access = access;
    this.reads = reads;
  }

  /** The mode of a new file. A default ACL on its directory takes the place of the umask. */
  public int maskedMode(long parent, int requested, int umask) {
    long acl = nodes.inodeOf(parent).attr().device();
    int removed = (acl & HAS_DEFAULT_ACL) != 0 ? ~(int) acl : umask;
    return requested & ~(removed & 0777);
  }

  /** Makes a directory, a symlink or a special file, or an empty file that is not opened. */
  public Entry make(Caller caller, long parent, Name name, int mode, long device, byte[] target) {
    DirEntry entry = entryToChange(parent, name);
    Entry made = absentNames.make(entry, () -> creator.make(caller, entry, mode, device, target));
    parts.writeBack().conflicts.made(entry);
    return made;
  }

  public Created create(Caller caller, long parent, Name name, int permissions, int flags) {
    DirEntry entry = entryToChange(parent, name);
    KernelPages.Joined file =
        absentNames.make(entry, () -> creator.create(caller, entry, permissions, flags));
    parts.writeBack().conflicts.made(entry);
    return new Created(file.entry(), file.handle());
  }

  public Entry link(long nodeId, long parent, Name name) {
    DirEntry entry = entryToChange(parent, name);
    Inode inode = nodes.inodeOf(nodeId);
    if (inode.life() == Inode.Life.DEFERRED) {
      parts.creates().send(inode);
    }
    // The new name may be what tells others that the file is ready.
    publishIfWritten(inode);
    return absentNames.make(entry, () -> committer.commit(new AddLink(parts, inode, entry)));
  }

  public void remove(long parent, Name name, boolean isDirectory) {
    DirEntry entry = entryToChange(parent, name);
    Map.Entry<DirEntry, Inode> lock =
        isDirectory ? null : parts.writeBack().conflicts.retainOwnLock(entry).orElse(null);
    if (lock == null) {
      committer.commit(new Remove(parts, entry, entry, parts.names().inodeAt(entry), isDirectory));
      return;
    }
    try {
      committer.commit(new Remove(parts, entry, lock.getKey(), lock.getValue(), false));
    } finally {
      parts.inodes().release(lock.getValue());
    }
  }

  /** With the flags of {@code renameat2}. */
  public void rename(long fromParent, Name fromName, long toParent, Name toName, int flags) {
    DirEntry from = entryToChange(fromParent, fromName);
    DirEntry to = new DirEntry(nodes.inodeOf(toParent), toName);
    Inode moved = parts.names().inodeAt(from);
    Inode victim = parts.names().inodeAt(to);
    if (moved != null && victim != null) {
      // Others must get the old file or the new one, never the new one without its content.
      publishIfWritten(moved);
      if (flags == Posix.RENAME_EXCHANGE) {
        publishIfWritten(victim);
      }
    }
    Rename rename = new Rename(parts, from, moved, to, victim, flags, reads.at(to));
    absentNames.make(to, () -> committer.commit(rename));
    listings.changedLocally(to, moved);
    listings.changedLocally(from, flags == Posix.RENAME_EXCHANGE ? victim : null);
    reads.forget(to);
  }

  /** Makes a directory's names durable. Only deferred and logged ones are not already. */
  public void syncDirectory(long node) {
    Inode directory = nodes.inodeOf(node);
    parts.creates().sendAllIn(directory);
    parts.writeBack().sync(directory);
  }

  // If the changes cannot be published the call fails, since it would put an old version in place.
  private void publishIfWritten(Inode inode) {
    pages.writeBack(inode);
    parts
        .views()
        .forEach(
            inode,
            view -> {
              // What a failed close has left does not count once the file has a newer version.
              boolean isLatest =
                  inode.isLocalOnly() || view.state.base().sameContent(inode.attr().version());
              if (!view.state.isPrivate
                  && (view.awaitsPublish() || (view.state.isDirty() && isLatest))) {
                view.publish();
              }
            });
  }

  private DirEntry entryToChange(long parent, Name name) {
    access.require();
    DirEntry entry = new DirEntry(nodes.inodeOf(parent), name);
    reads.forget(entry);
    listings.changedLocally(entry, null);
    return entry;
  }
}
