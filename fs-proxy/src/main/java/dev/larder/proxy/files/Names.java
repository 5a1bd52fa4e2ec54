package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Signals;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The calls that make, remove and move names. */
public final class Names {
  /** A file that was created and opened in one call. */
  public record Created(Entry entry, long handle) {}

  private static final byte[] NO_TARGET = {};
  private static final int OWNER_READ_WRITE = 0600;
  private static final int CREATE_TRIES = 64;

  private final Core core;
  private final Tree tree;
  private final Births births;
  private final Views views;
  private final Handles handles;
  private final Opener opener;

  Names(Core core, Tree tree, Births births, Views views, Handles handles, Opener opener) {
    this.core = core;
    this.tree = tree;
    this.births = births;
    this.views = views;
    this.handles = handles;
    this.opener = opener;
  }

  /** Makes a directory, a symlink or a special file, or an empty file that is not opened. */
  public Entry make(Caller caller, long parent, Name name, int mode, long device, byte[] target) {
    Place place = placeToChange(parent, name);
    Answer<Reply.Changed> answer =
        sendMake(place, mode, device, target, attrsFor(caller, place), false);
    if (!answer.reply().applied()) {
      throw new FsException(Errno.EEXIST, "the name is taken");
    }
    long delegated = answer.reply().delegated();
    if (delegated != 0) {
      core.metadata.startEmpty(delegated, answer.date());
      births.delegate(delegated, answer.date());
    }
    return tree.bind(place, madeAt(place, answer));
  }

  public Created create(Caller caller, long parent, Name name, int permissions, int flags) {
    Place place = placeToChange(parent, name);
    int mode = Mode.FILE | (permissions & Mode.PERMISSIONS);
    boolean exclusive = (flags & Posix.O_EXCL) != 0;
    // The server may refuse a setuid file, and a program should hear of that at once.
    boolean mayDefer =
        !core.options.isolate()
            && !core.options.writeThrough()
            && (mode & (Mode.SETUID | Mode.SETGID)) == 0;
    for (int tries = 0; tries < CREATE_TRIES; tries++) {
      AttrChange attrs = attrsFor(caller, place);
      Created unborn = mayDefer ? createUnborn(caller, place, mode, attrs, exclusive) : null;
      if (unborn != null) {
        return unborn;
      }
      Answer<Reply.Changed> answer =
          sendMake(place, mode, 0, NO_TARGET, attrs, mayDefer && tries == 0);
      if (answer.reply().applied()) {
        return openNew(caller, place, madeAt(place, answer));
      } else if (answer.reply().delegated() != 0) {
        births.delegate(answer.reply().delegated(), answer.date());
      } else if (exclusive) {
        throw new FsException(Errno.EEXIST, "the name is taken");
      } else {
        Created existing = openExisting(caller, place, flags);
        if (existing != null) {
          return existing;
        }
      }
    }
    throw new FsException(Errno.ESTALE, "the name keeps changing hands");
  }

  private @Nullable Created createUnborn(
      Caller caller, Place place, int mode, AttrChange attrs, boolean exclusive) {
    int process = Processes.processOf(caller.thread());
    Inode inode;
    Held commit;
    synchronized (core.lock) {
      if (births.delegatedMillis(place.directory()) == 0
          || core.metadata.peekEntry(place.directory().id, place.name()) > 0) {
        return null;
      }
      inode = births.conceive(place, mode, attrs, exclusive);
      // A recall waits here until the file has its view.
      commit = Signals.lock(inode.commit);
    }
    try (commit) {
      View view = views.ofNewFile(inode, new Known(inode.last, 0, 0));
      try {
        view.fold(AttrChange.NONE, true);
        synchronized (core.lock) {
          long millis = births.delegatedMillis(place.directory());
          return joined(caller, process, view, core.table.bind(place, inode, millis, millis));
        }
      } finally {
        views.release(view);
      }
    }
  }

  private Created openNew(Caller caller, Place place, Known made) {
    Entry entry = tree.bind(place, made);
    Inode inode = core.inodeOf(entry.node());
    int process = Processes.processOf(caller.thread());
    try (Held opening = Signals.lock(inode.opening)) {
      View view =
          made.attr().size() == 0
              ? views.ofNewFile(inode, made)
              : views.acquire(inode, Views.Purpose.WRITE);
      try {
        synchronized (core.lock) {
          return joined(caller, process, view, entry);
        }
      } finally {
        views.release(view);
      }
    } catch (FsException e) {
      tree.forget(entry.node(), 1);
      throw e;
    }
  }

  private Created joined(Caller caller, int process, View view, Entry entry) {
    Node node = core.table.node(entry.node());
    view.creator = caller.thread();
    // Writable whatever the flags, so that the close publishes the new file.
    long handle = handles.join(node, node.view != null ? node.view : view, true, process).id();
    return new Created(
        new Entry(node.id, core.table.tell(node), entry.nameMillis(), entry.attrMillis()), handle);
  }

  // Another mount made the file between the kernel's lookup and this call.
  private @Nullable Created openExisting(Caller caller, Place place, int flags) {
    Entry entry = tree.find(place).orElse(null);
    if (entry == null) {
      return null;
    }
    try {
      Attr attr = entry.attr();
      boolean owner =
          core.owners.uid(attr.uid()) == caller.uid()
              && (attr.mode() & OWNER_READ_WRITE) == OWNER_READ_WRITE;
      if (!attr.isFile() || !(caller.uid() == 0 || owner)) {
        // The kernel checks no permissions on a file that it believes is new, so have it start
        // over.
        throw new FsException(Errno.ESTALE, "the name must be looked up again");
      }
      Node node;
      synchronized (core.lock) {
        node = core.table.node(entry.node());
      }
      long handle;
      try {
        handle = opener.open(caller, node, flags, true);
      } catch (FsException e) {
        if (!e.is(Errno.ENOENT)) {
          throw e;
        }
        tree.forget(entry.node(), 1);
        return null;
      }
      synchronized (core.lock) {
        return new Created(new Entry(node.id, core.table.tell(node), 0, 0), handle);
      }
    } catch (FsException e) {
      tree.forget(entry.node(), 1);
      throw e;
    }
  }

  public Entry link(long nodeId, long parent, Name name) {
    Place place = placeToChange(parent, name);
    Inode inode = core.inodeOf(nodeId);
    births.bear(inode);
    // The new name may be what tells others that the file is ready.
    publishIfWritten(inode);
    Answer<Reply.Changed> answer =
        Tree.inDirectory(
            () ->
                core.remote.mutate(
                    op ->
                        new Request.Link(op, core.ref(inode), core.ref(place.directory()), name)));
    return tree.bind(place, madeAt(place, answer));
  }

  public void remove(long parent, Name name, boolean isDirectory) {
    Place place = placeToChange(parent, name);
    Inode victim = inodeAt(place);
    if (victim != null && isDirectory) {
      births.bearChildren(victim);
    }
    try (Held commit = victim == null ? () -> {} : Signals.lock(victim.commit);
        Held marked = changing(place, place)) {
      if (victim == null || !victim.isUnborn()) {
        afterRemoval(
            Tree.inDirectory(
                () ->
                    core.remote.mutate(
                        op ->
                            new Request.Remove(
                                op, core.ref(place.directory()), name, isDirectory))));
      }
      synchronized (core.lock) {
        core.table.detach(place);
        dropIfUnborn(victim);
      }
    }
  }

  /** With the flags of {@code renameat2}. */
  public void rename(long fromParent, Name fromName, long toParent, Name toName, int flags) {
    Place from = placeToChange(fromParent, fromName);
    Place to = placeToChange(toParent, toName);
    Inode moved = inodeAt(from);
    Inode victim = inodeAt(to);
    if (moved != null && victim != null) {
      // Others must get the old file or the new one, not what the new one was before it was
      // written.
      publishIfWritten(moved);
    }
    for (Inode inode : new Inode[] {moved, victim}) {
      if (inode != null) {
        births.bear(inode);
      }
    }
    if (victim != null) {
      births.bearChildren(victim);
    }
    try (Held commit = victim == null ? () -> {} : Signals.lock(victim.commit);
        Held marked = changing(from, to)) {
      afterRemoval(
          Tree.inDirectory(
              () ->
                  core.remote.mutate(
                      op ->
                          new Request.Rename(
                              op,
                              core.ref(from.directory()),
                              fromName,
                              core.ref(to.directory()),
                              toName,
                              flags))));
      synchronized (core.lock) {
        Inode.Binding source = core.table.detach(from);
        Inode.Binding target = core.table.detach(to);
        rebind(to, source);
        if ((flags & Posix.RENAME_EXCHANGE) != 0) {
          rebind(from, target);
        }
      }
    }
  }

  // The kernel moves its name along, with its timeout. If we had stopped tracking it, it must go.
  private void rebind(Place place, Inode.@Nullable Binding binding) {
    if (binding != null) {
      core.table.attach(place, binding);
    } else {
      core.table.dropUntracked(place);
    }
  }

  /** Makes a directory's names durable. Only those of unborn files are not already. */
  public void syncDirectory(long node) {
    births.bearChildren(core.inodeOf(node));
  }

  private void publishIfWritten(Inode inode) {
    views.forEach(
        inode,
        view -> {
          if (view.awaitsPublish() && !view.isPrivate) {
            view.publish();
          }
        });
  }

  private void afterRemoval(Answer<Reply.Changed> answer) {
    for (Attr attr : answer.reply().facts().attrs()) {
      if (attr.links() == 0) {
        synchronized (core.lock) {
          Inode inode = core.table.inode(attr.id());
          if (inode != null) {
            inode.deletedHere = true;
          }
        }
        core.cache.evict(attr.id());
      }
    }
  }

  private void dropIfUnborn(@Nullable Inode inode) {
    if (inode != null && inode.isUnborn()) {
      inode.deletedHere = true;
      core.table.withdrawUnborn(inode);
      core.table.recheck(inode);
    }
  }

  /** Afterwards, whatever happened, checks the kernel's names against the newest facts. */
  private Held changing(Place one, Place other) {
    synchronized (core.lock) {
      core.table.changing.add(one);
      core.table.changing.add(other);
    }
    return () -> {
      synchronized (core.lock) {
        for (Place place : List.of(one, other)) {
          core.table.changing.remove(place);
          long directory = place.directory().id;
          core.table.entry(
              directory, place.name(), core.metadata.peekEntry(directory, place.name()), false);
        }
      }
    };
  }

  private @Nullable Inode inodeAt(Place place) {
    synchronized (core.lock) {
      Inode unborn = place.directory().unborn.get(place.name());
      Inode.Binding binding = place.directory().bound.get(place.name());
      if (unborn != null || binding == null) {
        return unborn != null
            ? unborn
            : core.table.inode(core.metadata.peekEntry(place.directory().id, place.name()));
      }
      return binding.node().inode;
    }
  }

  private Place placeToChange(long parent, Name name) {
    core.requireWritable();
    return new Place(core.inodeOf(parent), name);
  }

  private AttrChange attrsFor(Caller caller, Place place) {
    synchronized (core.lock) {
      Attr directory = place.directory().last;
      int gid =
          (directory.mode() & Mode.SETGID) != 0 ? directory.gid() : core.owners.gid(caller.gid());
      long now = Posix.now();
      return new AttrChange(AttrChange.KEEP, core.owners.uid(caller.uid()), gid, now, now);
    }
  }

  private Answer<Reply.Changed> sendMake(
      Place place, int mode, long device, byte[] target, AttrChange attrs, boolean mayDefer) {
    return Tree.inDirectory(
        () ->
            core.remote.mutate(
                op ->
                    new Request.Make(
                        op,
                        core.ref(place.directory()),
                        place.name(),
                        mode,
                        device,
                        target,
                        attrs,
                        mayDefer,
                        false)));
  }

  private static Known madeAt(Place place, Answer<Reply.Changed> answer) {
    Attr attr =
        answer
            .reply()
            .facts()
            .named(place.directory().id, place.name())
            .orElseThrow(
                () -> new FsException(Errno.ESTALE, "it was removed as soon as it was made"));
    return new Known(attr, answer.date(), 0);
  }
}
