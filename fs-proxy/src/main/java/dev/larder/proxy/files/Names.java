package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelNames;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The calls that make, remove and move names. */
public final class Names {
  /** A file that was created and opened in one call. */
  public record Created(Entry entry, long handle) {}

  /** In a directory's {@link Attr#device}. */
  private static final int HAS_DEFAULT_ACL = 01000;

  private final Remote remote;
  private final FileCache cache;
  private final InodeTable inodes;
  private final DeferredFiles deferred;
  private final KernelInodes nodes;
  private final KernelNames names;
  private final KernelPages pages;
  private final Views views;
  private final DeferredCreates creates;
  private final Creator creator;
  private final WriteBack writeBack;
  private final WriteAccess access;

  Names(
      Remote remote,
      FileCache cache,
      InodeTable inodes,
      DeferredFiles deferred,
      KernelInodes nodes,
      KernelNames names,
      KernelPages pages,
      Views views,
      DeferredCreates creates,
      Creator creator,
      WriteBack writeBack,
      WriteAccess access) {
    this.writeBack = writeBack;
    this.remote = remote;
    this.cache = cache;
    this.inodes = inodes;
    this.deferred = deferred;
    this.nodes = nodes;
    this.names = names;
    this.pages = pages;
    this.views = views;
    this.creates = creates;
    this.creator = creator;
    this.access = access;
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
    return writeBack.names.againIfOffline(() -> creator.make(caller, entry, mode, device, target));
  }

  public Created create(Caller caller, long parent, Name name, int permissions, int flags) {
    DirEntry entry = entryToChange(parent, name);
    KernelPages.Joined file =
        writeBack.names.againIfOffline(() -> creator.create(caller, entry, permissions, flags));
    return new Created(file.entry(), file.handle());
  }

  public Entry link(long nodeId, long parent, Name name) {
    DirEntry entry = entryToChange(parent, name);
    return writeBack.names.againIfOffline(() -> link(nodes.inodeOf(nodeId), entry));
  }

  private Entry link(Inode inode, DirEntry entry) {
    Name name = entry.name();
    if (inode.life() == Inode.Life.DEFERRED) {
      creates.send(inode);
    }
    // The new name may be what tells others that the file is ready.
    publishIfWritten(inode);
    if (writeBack.names.link(inode, entry)) {
      return names.bindLogged(entry, inode);
    }
    creates.send(inode);
    writeBack.requireAccepted(entry, inode);
    Answer<Reply.Changed> answer =
        mutate(op -> new Request.Link(op, inodes.ref(inode), inodes.ref(entry.directory()), name));
    return names.bind(entry, Creator.madeAt(entry, answer));
  }

  public void remove(long parent, Name name, boolean isDirectory) {
    DirEntry entry = entryToChange(parent, name);
    writeBack.names.runAgainIfOffline(() -> remove(entry, isDirectory));
  }

  private void remove(DirEntry entry, boolean isDirectory) {
    Name name = entry.name();
    Inode victim = names.inodeAt(entry);
    if (victim != null && victim.isDirectory() == isDirectory && removeInJournal(entry, victim)) {
      return;
    }
    writeBack.requireRemovable(entry, victim);
    if (victim != null && isDirectory) {
      creates.sendAllIn(victim);
    }
    try (Held commit = victim == null ? () -> {} : creates.lockSettled(victim);
        Held marked = names.changing(entry, entry)) {
      if (victim != null && victim.isLocalOnly()) {
        names.removed(entry);
        deferred.discard(victim);
      } else {
        noteRemoved(
            mutate(op -> new Request.Remove(op, inodes.ref(entry.directory()), name, isDirectory)));
        names.removed(entry);
      }
    }
  }

  private boolean removeInJournal(DirEntry entry, Inode victim) {
    try (Held marked = names.changing(entry, entry)) {
      if (!writeBack.names.remove(entry, victim)) {
        return false;
      }
      names.removed(entry);
    }
    freeIfRemoved(victim);
    return true;
  }

  private boolean renameInJournal(DirEntry from, Inode moved, DirEntry to, @Nullable Inode victim) {
    try (Held marked = names.changing(from, to)) {
      if (!writeBack.names.rename(from, moved, to, victim)) {
        return false;
      }
      names.renamed(from, to, false);
    }
    freeIfRemoved(victim);
    return true;
  }

  // Offline the journal keeps the views open for long, and with them what found no room in it.
  private void freeIfRemoved(@Nullable Inode inode) {
    if (inode != null && inode.isRemoved() && writeBack.names.isOffline()) {
      views.forEach(inode, View::forgetChanges);
    }
    evictIfRemoved(inode);
  }

  private void evictIfRemoved(@Nullable Inode inode) {
    if (inode != null && inode.life() == Inode.Life.REMOVED) {
      cache.evict(inode.id());
    }
  }

  /** With the flags of {@code renameat2}. */
  public void rename(long fromParent, Name fromName, long toParent, Name toName, int flags) {
    DirEntry from = entryToChange(fromParent, fromName);
    DirEntry to = entryToChange(toParent, toName);
    writeBack.names.runAgainIfOffline(() -> rename(from, to, flags));
  }

  private void rename(DirEntry from, DirEntry to, int flags) {
    Inode moved = names.inodeAt(from);
    Inode victim = names.inodeAt(to);
    if (moved != null && victim != null) {
      // Others must get the old file or the new one, never the new one without its content.
      publishIfWritten(moved);
      if (flags == Posix.RENAME_EXCHANGE) {
        publishIfWritten(victim);
      }
    }
    boolean isPlain = flags == 0 || (flags == Posix.RENAME_NOREPLACE && victim == null);
    if (moved != null && isPlain && renameInJournal(from, moved, to, victim)) {
      return;
    }
    writeBack.requireAccepted(from, moved);
    writeBack.requireRemovable(to, victim);
    if (moved != null) {
      creates.send(moved);
    }
    if (victim != null) {
      creates.send(victim);
      creates.sendAllIn(victim);
    }
    try (Held commit = victim == null ? () -> {} : Signals.lock(victim.commit);
        Held marked = names.changing(from, to)) {
      noteRemoved(
          mutate(
              op ->
                  new Request.Rename(
                      op,
                      inodes.ref(from.directory()),
                      from.name(),
                      inodes.ref(to.directory()),
                      to.name(),
                      flags)));
      names.renamed(from, to, (flags & Posix.RENAME_EXCHANGE) != 0);
    }
  }

  /** Makes a directory's names durable. Only deferred and logged ones are not already. */
  public void syncDirectory(long node) {
    Inode directory = nodes.inodeOf(node);
    creates.sendAllIn(directory);
    writeBack.sync(directory);
  }

  // If the changes cannot be published the call fails, since it would put an old version in place.
  private void publishIfWritten(Inode inode) {
    pages.writeBack(inode);
    views.forEach(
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

  private Answer<Reply.Changed> mutate(Function<Request.Op, Request<Reply.Changed>> mutation) {
    return Tree.inDirectory(() -> remote.mutate(mutation));
  }

  private void noteRemoved(Answer<Reply.Changed> answer) {
    for (Attr attr : answer.reply().facts().attrs()) {
      if (attr.links() == 0) {
        inodes.removed(attr.id());
        cache.evict(attr.id());
      }
    }
  }

  private DirEntry entryToChange(long parent, Name name) {
    access.require();
    return new DirEntry(nodes.inodeOf(parent), name);
  }
}
