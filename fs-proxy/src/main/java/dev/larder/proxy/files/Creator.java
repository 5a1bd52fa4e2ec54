package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.Access;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelNames;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.writeback.LoggedNames;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import org.jspecify.annotations.Nullable;

/** Makes new files, directories, symlinks and special files, for {@link Names}. */
final class Creator {
  private static final byte[] NO_TARGET = {};
  private static final int OWNER_READ_WRITE = 0600;
  private static final int CREATE_TRIES = 64;

  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;
  private final DeferredFiles deferred;
  private final KernelInodes nodes;
  private final KernelNames names;
  private final KernelAttrs kernelAttrs;
  private final KernelPages pages;
  private final Views views;
  private final ViewOpener viewOpener;
  private final LoggedNames logged;
  private final Tree tree;
  private final Opener opener;
  private final Owners owners;
  private final Options options;

  Creator(
      Remote remote,
      Metadata metadata,
      InodeTable inodes,
      DeferredFiles deferred,
      KernelInodes nodes,
      KernelNames names,
      KernelAttrs kernelAttrs,
      KernelPages pages,
      Views views,
      ViewOpener viewOpener,
      LoggedNames logged,
      Tree tree,
      Opener opener,
      Owners owners,
      Options options) {
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;
    this.deferred = deferred;
    this.nodes = nodes;
    this.names = names;
    this.kernelAttrs = kernelAttrs;
    this.pages = pages;
    this.views = views;
    this.viewOpener = viewOpener;
    this.logged = logged;
    this.tree = tree;
    this.opener = opener;
    this.owners = owners;
    this.options = options;
  }

  Entry make(Caller caller, DirEntry entry, int mode, long device, byte[] target) {
    AttrChange attrs = attrsFor(caller, entry);
    Entry inJournal =
        logged.make(entry, mode, attrs, target, inode -> names.bindLogged(entry, inode));
    if (inJournal != null) {
      return inJournal;
    }
    Answer<Reply.Changed> answer = sendMake(entry, mode, device, target, attrs, false);
    if (!answer.reply().applied()) {
      throw new FsException(Errno.EEXIST, "the name is taken");
    }
    long delegated = answer.reply().delegated();
    if (delegated != 0) {
      metadata.startEmpty(delegated, answer.sequence());
      deferred.delegate(delegated, answer.sequence());
    }
    return names.bind(entry, madeAt(entry, answer));
  }

  KernelPages.Joined create(Caller caller, DirEntry entry, int permissions, int flags) {
    int mode = Mode.FILE | (permissions & Mode.PERMISSIONS);
    boolean exclusive = (flags & Posix.O_EXCL) != 0;
    // The server may refuse a setuid file, and a program should hear of that at once.
    boolean mayDefer =
        !options.isolate()
            && !options.writeThrough()
            && !logged.isActive()
            && (mode & (Mode.SETUID | Mode.SETGID)) == 0;
    // Writable whatever the flags, so that the close publishes the new file.
    Access access = Access.of(caller, flags, true);
    KernelPages.Joined inJournal =
        logged.create(
            entry,
            mode,
            attrsFor(caller, entry),
            view -> pages.joinCreated(names.bindLogged(entry, view.inode), view.state, access));
    if (inJournal != null) {
      return inJournal;
    }
    for (int tries = 0; tries < CREATE_TRIES; tries++) {
      AttrChange attrs = attrsFor(caller, entry);
      KernelPages.Joined unsent =
          mayDefer ? createDeferred(access, entry, mode, attrs, exclusive) : null;
      if (unsent != null) {
        return unsent;
      }
      Answer<Reply.Changed> answer =
          sendMake(entry, mode, 0, NO_TARGET, attrs, mayDefer && tries == 0);
      if (answer.reply().applied()) {
        return openNew(access, entry, madeAt(entry, answer));
      } else if (answer.reply().delegated() != 0) {
        deferred.delegate(answer.reply().delegated(), answer.sequence());
      } else if (exclusive) {
        throw new FsException(Errno.EEXIST, "the name is taken");
      } else {
        KernelPages.Joined existing = openExisting(caller, entry, flags);
        if (existing != null) {
          return existing;
        }
      }
    }
    throw new FsException(Errno.ESTALE, "the name keeps changing hands");
  }

  // The file gets its view before its name, so that a recall never finds it without one.
  private KernelPages.@Nullable Joined createDeferred(
      Access access, DirEntry entry, int mode, AttrChange attrs, boolean exclusive) {
    if (!deferred.mayDefer(entry)) {
      return null;
    }
    Inode inode = deferred.newFile(mode, attrs, exclusive);
    View view = viewOpener.ofNewFile(inode, new Known(inode.attr(), 0, 0));
    try {
      view.setAttrsAtPublish(AttrChange.NONE, true);
      return deferred.add(entry, inode)
          ? join(access, view, names.bindDeferred(entry, inode))
          : null;
    } finally {
      views.release(view);
    }
  }

  private KernelPages.Joined openNew(Access access, DirEntry entry, Known made) {
    Entry bound = names.bind(entry, made);
    Inode inode = nodes.inodeOf(bound.node());
    try (Held opening = Signals.lock(inode.opening)) {
      View view =
          made.attr().size() == 0
              ? viewOpener.ofNewFile(inode, made)
              : viewOpener.acquire(inode, ViewOpener.Purpose.WRITE);
      try {
        return join(access, view, bound);
      } finally {
        views.release(view);
      }
    } catch (FsException e) {
      nodes.forget(bound.node(), 1);
      throw e;
    }
  }

  private KernelPages.Joined join(Access access, View view, Entry bound) {
    view.setCreator(access.thread());
    return pages.joinCreated(bound, view.state, access);
  }

  // Another mount made the file between the kernel's lookup and this call.
  private KernelPages.@Nullable Joined openExisting(Caller caller, DirEntry entry, int flags) {
    Entry found = tree.find(entry).orElse(null);
    if (found == null) {
      return null;
    }
    try {
      Attr attr = found.attr();
      boolean owner =
          owners.uid(attr.uid()) == caller.uid()
              && (attr.mode() & OWNER_READ_WRITE) == OWNER_READ_WRITE;
      if (!attr.isFile() || !(caller.uid() == 0 || owner)) {
        // The kernel checks no permissions on a file that it believes is new. This has it start
        // over.
        throw new FsException(Errno.ESTALE, "the name must be looked up again");
      }
      KernelInode node = nodes.get(found.node());
      long handle = opener.open(caller, node, node, flags, true);
      return new KernelPages.Joined(
          handle, new Entry(found.node(), kernelAttrs.handOut(found.node()).attr(), 0, 0));
    } catch (FsException e) {
      nodes.forget(found.node(), 1);
      if (e.is(Errno.ENOENT)) {
        return null;
      }
      throw e;
    }
  }

  private AttrChange attrsFor(Caller caller, DirEntry entry) {
    Attr directory = entry.directory().attr();
    int gid = (directory.mode() & Mode.SETGID) != 0 ? directory.gid() : owners.gid(caller.gid());
    long now = Posix.now();
    return new AttrChange(AttrChange.KEEP, owners.uid(caller.uid()), gid, now, now);
  }

  private Answer<Reply.Changed> sendMake(
      DirEntry entry, int mode, long device, byte[] target, AttrChange attrs, boolean mayDefer) {
    return Tree.inDirectory(
        () ->
            remote.mutate(
                op ->
                    new Request.Make(
                        op,
                        inodes.ref(entry.directory()),
                        entry.name(),
                        mode,
                        device,
                        target,
                        attrs,
                        mayDefer,
                        false)));
  }

  /** The file that a change has just given this name. */
  static Known madeAt(DirEntry entry, Answer<Reply.Changed> answer) {
    Attr attr =
        answer
            .reply()
            .facts()
            .named(entry.directory().id(), entry.name())
            .orElseThrow(
                () -> new FsException(Errno.ESTALE, "it was removed as soon as it was made"));
    return new Known(attr, answer.sequence(), 0);
  }
}
