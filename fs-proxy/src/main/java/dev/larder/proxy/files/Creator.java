package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.commit.Committer;
import dev.larder.proxy.files.commit.Create;
import dev.larder.proxy.files.commit.Make;
import dev.larder.proxy.files.commit.Parts;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.kernel.OpenAccess;
import dev.larder.proxy.files.open.ViewOpener;
import org.jspecify.annotations.Nullable;

/** Makes new files, directories, symlinks and special files, for {@link Names}. */
final class Creator {
  private static final byte[] NO_TARGET = {};
  private static final int OWNER_READ_WRITE = 0600;
  private static final int CREATE_TRIES = 64;

  private final Parts parts;
  private final Committer committer;
  private final KernelInodes nodes;
  private final KernelAttrs kernelAttrs;
  private final KernelPages pages;
  private final ViewOpener viewOpener;
  private final Tree tree;
  private final Opener opener;
  private final Owners owners;
  private final boolean mayDefer;

  Creator(
      Parts parts,
      Committer committer,
      KernelWiring kernel,
      ViewOpener viewOpener,
      Tree tree,
      Opener opener,
      Owners owners,
      Options options) {
    this.parts = parts;
    this.committer = committer;
    nodes = kernel.nodes;
    kernelAttrs = kernel.attrs;
    pages = kernel.pages;
    this.viewOpener = viewOpener;
    this.tree = tree;
    this.opener = opener;
    this.owners = owners;
    mayDefer = !options.isolate() && !options.writeThrough();
  }

  Entry make(Caller caller, DirEntry entry, int mode, long device, byte[] target) {
    return committer.commit(new Make(parts, entry, mode, device, target, attrsFor(caller, entry)));
  }

  KernelPages.Joined create(Caller caller, DirEntry entry, int permissions, int flags) {
    int mode = Mode.FILE | (permissions & Mode.PERMISSIONS);
    boolean exclusive = (flags & Posix.O_EXCL) != 0;
    // Writable whatever the flags, so that the close publishes the new file.
    Create.Opening opening =
        new Create.Opening(viewOpener, nodes, pages, OpenAccess.of(caller, flags, true));
    for (int tries = 0; tries < CREATE_TRIES; tries++) {
      Make make = new Make(parts, entry, mode, 0, NO_TARGET, attrsFor(caller, entry));
      Create.Result result =
          committer.commit(new Create(make, opening, exclusive, mayDefer, tries == 0));
      if (result.isTaken() && exclusive) {
        throw new FsException(Errno.EEXIST, "the name is taken");
      }
      KernelPages.Joined file =
          result.isTaken() ? openExisting(caller, entry, flags) : result.file();
      if (file != null) {
        return file;
      }
    }
    throw new FsException(Errno.ESTALE, "the name keeps changing hands");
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
        // The kernel checks no permissions on a file that it believes is new, so it must retry.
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
}
