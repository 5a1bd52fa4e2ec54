package dev.larder.server.ops;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.lease.Announcer;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Leases;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.Receipts;
import dev.larder.server.store.Versions;
import dev.larder.server.support.Closer;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Changes names and attributes: each change durably, and once however often it is sent. */
public final class Namespace {
  private final Export export;
  private final NameWriter writer;
  private final Versions versions;
  private final Receipts receipts;
  private final IntentLog intents;
  private final InodeLocks inodeLocks;
  private final Leases leases;
  private final Delegations delegations;
  private final Observer observer;
  private final Announcer announcer;
  private final UnseenVersions unseen;

  public Namespace(
      Export export,
      NameWriter writer,
      Versions versions,
      Receipts receipts,
      IntentLog intents,
      InodeLocks inodeLocks,
      Leases leases,
      Delegations delegations,
      Observer observer,
      Announcer announcer,
      UnseenVersions unseen) {
    this.unseen = unseen;
    this.export = export;
    this.writer = writer;
    this.versions = versions;
    this.receipts = receipts;
    this.intents = intents;
    this.inodeLocks = inodeLocks;
    this.leases = leases;
    this.delegations = delegations;
    this.observer = observer;
    this.announcer = announcer;
  }

  public Reply.Changed make(Session session, Request.Make request) {
    int mode = request.mode();
    FileAttributes.requireAllowed(session.grant(), mode);
    if (request.attrs().mode() != AttrChange.KEEP) {
      throw new FsException(Errno.EINVAL, "a new file has one mode");
    }
    Name name = request.name();
    try (Closer closer = new Closer()) {
      Item directory = enter(session, request.directory(), closer);
      if (request.mayDefer() && !isDone(request.op()) && At.stat(directory.fd(), name) == null) {
        Facts facts = observer.begin();
        if (delegations.grant(session, directory.id())) {
          return new Reply.Changed(facts, false, directory.id());
        }
      }
      AtomicBoolean made = new AtomicBoolean();
      Facts facts =
          announcer.run(
              session,
              announcer.begin().name(directory, name),
              () -> made.set(makeUnlessTaken(directory, request)));
      boolean newDirectory = made.get() && Mode.is(mode, Mode.DIRECTORY);
      return new Reply.Changed(
          facts, made.get(), newDirectory ? delegateIfEmpty(session, directory, name) : 0);
    }
  }

  private boolean makeUnlessTaken(Item directory, Request.Make request) {
    Name name = request.name();
    try (Held locked = inodeLocks.write(directory.id())) {
      if (isDone(request.op())) {
        // The first try may have died before it set the mode and owner.
        initialize(directory, request, false);
        return true;
      }
      if (At.stat(directory.fd(), name) != null) {
        return false;
      }
      change(
          request.op(),
          Intent.Kind.APPEARS,
          directory,
          name,
          0,
          () -> {
            writer.make(directory, name, request.mode(), request.target(), request.device());
            initialize(directory, request, true);
          });
      return true;
    }
  }

  private void initialize(Item directory, Request.Make request, boolean justMade) {
    try (Item item = export.child(directory, request.name())) {
      if (item == null
          || !Mode.is(item.stat().mode(), request.mode() & Mode.TYPE)
          || (item.isFile() && (item.stat().size() > 0 || item.stat().links() > 1))) {
        return;
      }
      try (Held locked = item.isFile() ? inodeLocks.write(item.id()) : () -> {}) {
        FileAttributes.initialize(item, request.mode(), request.attrs());
        if (justMade && item.isFile()) {
          versions.created(item.id(), item.fd().stat());
        }
      }
      item.sync();
    }
  }

  // A mount assumes that a directory is empty if its mkdir brings the delegation.
  private long delegateIfEmpty(Session session, Item parent, Name name) {
    try (Item made = export.child(parent, name)) {
      if (made == null) {
        return 0;
      }
      boolean delegated =
          made.isDirectory()
              && leases.grant(session, made, true)
              && At.entries(made.fd(), 0, 1).isEmpty()
              && delegations.grant(session, made.id());
      return delegated ? made.id() : 0;
    }
  }

  public Reply.Changed link(Session session, Request.Link request) {
    Name name = request.name();
    try (Closer closer = new Closer()) {
      Item directory = enter(session, request.directory(), closer);
      Item file = closer.add(observer.open(session, request.file()));
      return changed(
          session,
          announcer.begin().name(directory, name).file(file),
          () -> {
            try (Held locked = inodeLocks.write(directory.id());
                Held content = inodeLocks.writeFiles(file, null)) {
              if (isDone(request.op())) {
                return;
              }
              if (At.stat(directory.fd(), name) != null) {
                throw new FsException(Errno.EEXIST, name + " exists");
              }
              change(
                  request.op(),
                  Intent.Kind.APPEARS,
                  directory,
                  name,
                  file.id(),
                  () -> {
                    writer.link(file, directory, name);
                    file.sync();
                  });
            }
          });
    }
  }

  public Reply.Changed remove(Session session, Request.Remove request) {
    Name name = request.name();
    try (Closer closer = new Closer()) {
      Item directory = enter(session, request.directory(), closer);
      if (request.isDirectory()) {
        recallChild(session, directory, name, closer);
      }
      Announcement announcement = announcer.begin().name(directory, name);
      return changed(
          session,
          announcement,
          () -> {
            try (Held locked = inodeLocks.write(directory.id())) {
              if (isDone(request.op())) {
                return;
              }
              Item victim = closer.add(existing(directory, name));
              announcement.file(victim).expectAbsent(directory, name);
              try (Held content = inodeLocks.writeFiles(victim, null)) {
                change(
                    request.op(),
                    Intent.Kind.VANISHES,
                    directory,
                    name,
                    victim.id(),
                    () -> writer.remove(directory, victim, request.isDirectory()));
              }
            }
          });
    }
  }

  public Reply.Changed rename(Session session, Request.Rename request) {
    return rename(session, request, null);
  }

  public Reply.Changed replace(Session session, Request.Replace request) {
    if (request.rename().flags() != 0) {
      throw new FsException(Errno.EINVAL, "a rename with flags replaces nothing");
    }
    return rename(session, request.rename(), request);
  }

  private Reply.Changed rename(
      Session session, Request.Rename request, Request.@Nullable Replace seen) {
    if ((request.flags() & ~(Posix.RENAME_NOREPLACE | Posix.RENAME_EXCHANGE)) != 0) {
      throw new FsException(Errno.EINVAL, "unknown flags for rename");
    }
    try (Closer closer = new Closer()) {
      Item from = enter(session, request.fromDirectory(), closer);
      Item to = enter(session, request.toDirectory(), closer);
      recallChild(session, to, request.to(), closer);
      observer.recallNamed(session, from, request.from());
      Announcement announcement =
          announcer.begin().name(from, request.from()).name(to, request.to());
      return changed(
          session,
          announcement,
          () -> {
            try (Held locked = inodeLocks.write(from.id(), to.id())) {
              if (!isDone(request.op())) {
                Item moved = closer.add(existing(from, request.from()));
                Item replaced = export.child(to, request.to());
                announcement.file(replaced == null ? null : closer.add(replaced));
                announcement.expectAbsent(from, request.from());
                announcement.expectArrival(to, request.to(), moved);
                if (replaced != null && request.flags() == Posix.RENAME_EXCHANGE) {
                  announcement.expectArrival(from, request.from(), replaced);
                }
                move(request, from, to, moved, replaced, seen);
              }
            }
          });
    }
  }

  private void move(
      Request.Rename request,
      Item from,
      Item to,
      Item moved,
      @Nullable Item replaced,
      Request.@Nullable Replace seen) {
    Runnable rename =
        () -> {
          writer.rename(moved, from, to, request.to(), replaced, request.flags());
          if (from.id() != to.id()) {
            from.sync();
          }
        };
    Runnable durably =
        () -> change(request.op(), Intent.Kind.APPEARS, to, request.to(), moved.id(), rename);
    try (Held content = inodeLocks.writeFiles(moved, replaced)) {
      if (replaced == null || seen == null || replaced.id() == moved.id()) {
        durably.run();
      } else {
        unseen.replace(replaced, moved, seen, durably);
      }
    }
  }

  public Reply.Changed setAttr(Session session, Request.SetAttr request) {
    AttrChange change = request.change();
    return changeInode(
        session,
        request.op(),
        request.file(),
        change.mtime() != AttrChange.KEEP_TIME,
        item -> {
          if (change.mode() != AttrChange.KEEP) {
            FileAttributes.requireAllowed(
                session.grant(),
                (item.stat().mode() & Mode.TYPE) | (change.mode() & Mode.PERMISSIONS));
          } else if (change.changesOwner()) {
            // Giving a device node to another user grants as much as making one.
            FileAttributes.requireAllowed(session.grant(), item.stat().mode() & Mode.TYPE);
          }
          if (change.isEmpty()) {
            Inodes.chown(item.fd(), AttrChange.KEEP, AttrChange.KEEP);
          }
          FileAttributes.apply(item, change);
        });
  }

  public Reply.Changed setXattr(Session session, Request.SetXattr request) {
    if (!XattrNames.isShared(request.name())) {
      throw new FsException(Errno.EOPNOTSUPP, "only user.* attributes are supported");
    }
    return changeInode(
        session,
        request.op(),
        request.file(),
        false,
        item ->
            request
                .value()
                .ifPresentOrElse(
                    value -> Inodes.setXattr(item.fd(), request.name(), value, request.flags()),
                    () -> Inodes.removeXattr(item.fd(), request.name())));
  }

  private Reply.Changed changeInode(
      Session session, Request.Op op, Ref file, boolean setsMtime, Consumer<Item> change) {
    try (Item item = observer.open(session, file)) {
      return changed(
          session,
          announcer.begin().file(item),
          () -> {
            try (Held locked = inodeLocks.write(item.id())) {
              if (!isDone(op)) {
                versions.keepingContent(
                    item,
                    setsMtime,
                    () -> writer.changeAttributes(item, () -> change.accept(item)));
                item.sync();
                intents.noteApplied(op, item.id(), 0);
              }
            }
          });
    }
  }

  private Reply.Changed changed(Session session, Announcement announcement, Runnable change) {
    return new Reply.Changed(announcer.run(session, announcement, change), true, 0);
  }

  private void change(
      Request.Op op, Intent.Kind kind, Item directory, Name name, long id, Runnable change) {
    Intent intent =
        new Intent(op, kind, new Ref(id, directory.path().child(name)), Optional.empty());
    intents.changeNames(
        directory,
        intent,
        () -> {
          change.run();
          directory.sync();
        });
  }

  private boolean isDone(Request.Op op) {
    return receipts.find(op).isPresent();
  }

  private Item enter(Session session, Ref ref, Closer closer) {
    Item directory = closer.add(export.openDirectory(ref));
    closer.add(observer.enterToChange(session, directory));
    return directory;
  }

  // A directory that looks empty may have another mount's deferred files.
  private void recallChild(Session session, Item directory, Name name, Closer closer) {
    try (Item child = export.child(directory, name)) {
      if (child != null && child.isDirectory()) {
        closer.add(observer.enterToChange(session, child));
      }
    }
  }

  private Item existing(Item directory, Name name) {
    Item item = export.child(directory, name);
    if (item == null) {
      throw new FsException(Errno.ENOENT, name + " does not exist");
    }
    return item;
  }
}
