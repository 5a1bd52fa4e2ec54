package dev.larder.server;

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
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Changes names and attributes: each change durably, and once however often it is sent. */
final class Namespace {
  private final Store store;
  private final Export export;

  Namespace(Store store) {
    this.store = store;
    this.export = store.export;
  }

  Reply.Changed make(Session session, Request.Make request) {
    int mode = request.mode();
    Attributes.requireAllowed(session.grant, mode);
    if (request.attrs().mode() != AttrChange.KEEP) {
      throw new FsException(Errno.EINVAL, "a new file has one mode");
    }
    Name name = request.name();
    try (Item directory = enter(session, request.directory())) {
      if (request.mayDefer() && !isDone(request.op()) && At.stat(directory.fd(), name) == null) {
        Facts facts = store.observer.begin();
        if (store.leases.delegate(session, directory.id())) {
          return new Reply.Changed(facts, false, directory.id());
        }
      }
      AtomicBoolean made = new AtomicBoolean();
      Facts facts =
          store.announcing(
              session,
              store.announcement().name(directory, name),
              () -> made.set(makeUnlessTaken(directory, request)));
      boolean newDirectory = made.get() && Mode.is(mode, Mode.DIRECTORY);
      return new Reply.Changed(
          facts, made.get(), newDirectory ? delegateIfEmpty(session, directory, name) : 0);
    }
  }

  private boolean makeUnlessTaken(Item directory, Request.Make request) {
    Name name = request.name();
    try (Held guard = store.guards.write(directory.id())) {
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
            int permissions = request.mode() & 0777;
            switch (request.mode() & Mode.TYPE) {
              case Mode.DIRECTORY -> At.mkdir(directory.fd(), name, permissions);
              case Mode.SYMLINK -> At.symlink(directory.fd(), name, request.target());
              default ->
                  At.mknod(
                      directory.fd(),
                      name,
                      (request.mode() & Mode.TYPE) | permissions,
                      request.device());
            }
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
      try (Held guard = item.isFile() ? store.guards.write(item.id()) : () -> {}) {
        Attributes.initialize(item, request.mode(), request.attrs());
        if (justMade && item.isFile()) {
          store.versions.created(item.id(), item.fd().stat());
        }
      }
      item.sync();
    }
  }

  // The mount takes a directory that it gets with its own mkdir to be empty.
  private long delegateIfEmpty(Session session, Item parent, Name name) {
    try (Item made = export.child(parent, name)) {
      if (made == null) {
        return 0;
      }
      boolean delegated =
          made.isDirectory()
              && store.leases.grant(session, made, true)
              && At.entries(made.fd(), 0, 1).isEmpty()
              && store.leases.delegate(session, made.id());
      return delegated ? made.id() : 0;
    }
  }

  Reply.Changed link(Session session, Request.Link request) {
    Name name = request.name();
    try (Item directory = enter(session, request.directory());
        Item file = export.open(request.file())) {
      return changed(
          session,
          store.announcement().name(directory, name).file(file),
          () -> {
            try (Held guard = store.guards.write(directory.id());
                Held content = guardFiles(file, null)) {
              if (isDone(request.op())) {
                return;
              }
              if (At.stat(directory.fd(), name) != null) {
                throw new FsException(Errno.EEXIST, name + " exists");
              }
              Runnable link =
                  () -> {
                    At.link(file.fd(), directory.fd(), name);
                    file.sync();
                  };
              change(
                  request.op(),
                  Intent.Kind.APPEARS,
                  directory,
                  name,
                  file.id(),
                  () -> store.keepingContent(file, false, link));
            }
          });
    }
  }

  Reply.Changed remove(Session session, Request.Remove request) {
    Name name = request.name();
    try (Item directory = enter(session, request.directory());
        Closer closer = new Closer()) {
      if (request.isDirectory()) {
        recallChild(session, directory, name);
      }
      Announcement announcement = store.announcement().name(directory, name);
      return changed(
          session,
          announcement,
          () -> {
            try (Held guard = store.guards.write(directory.id())) {
              if (isDone(request.op())) {
                return;
              }
              Item victim = closer.add(existing(directory, name));
              announcement.file(victim);
              Runnable remove = () -> At.remove(directory.fd(), name, request.isDirectory());
              try (Held content = guardFiles(victim, null)) {
                change(
                    request.op(),
                    Intent.Kind.VANISHES,
                    directory,
                    name,
                    victim.id(),
                    () -> store.keepingContent(victim, false, remove));
              }
              noteIfLastName(victim);
            }
          });
    }
  }

  Reply.Changed rename(Session session, Request.Rename request) {
    if ((request.flags() & ~(Posix.RENAME_NOREPLACE | Posix.RENAME_EXCHANGE)) != 0) {
      throw new FsException(Errno.EINVAL, "unknown flags for rename");
    }
    try (Item from = enter(session, request.fromDirectory());
        Item to = enter(session, request.toDirectory());
        Closer closer = new Closer()) {
      recallChild(session, to, request.to());
      Announcement announcement =
          store.announcement().name(from, request.from()).name(to, request.to());
      return changed(
          session,
          announcement,
          () -> {
            try (Held guard = store.guards.write(from.id(), to.id())) {
              if (!isDone(request.op())) {
                Item moved = closer.add(existing(from, request.from()));
                Item replaced = export.child(to, request.to());
                announcement.file(replaced == null ? null : closer.add(replaced));
                move(request, from, to, moved, replaced);
              }
            }
          });
    }
  }

  private void move(
      Request.Rename request, Item from, Item to, Item moved, @Nullable Item replaced) {
    Runnable rename =
        () -> {
          At.rename(from.fd(), request.from(), to.fd(), request.to(), request.flags());
          export.moved(moved.path(), to.path().child(request.to()));
          if (from.id() != to.id()) {
            from.sync();
          }
        };
    try (Held content = guardFiles(moved, replaced)) {
      change(
          request.op(),
          Intent.Kind.APPEARS,
          to,
          request.to(),
          moved.id(),
          () ->
              store.keepingContent(
                  moved, false, () -> store.keepingContent(replaced, false, rename)));
    }
    if (replaced != null && request.flags() == 0 && replaced.id() != moved.id()) {
      noteIfLastName(replaced);
    }
  }

  Reply.Changed setAttr(Session session, Request.SetAttr request) {
    AttrChange change = request.change();
    return changeInode(
        session,
        request.op(),
        request.file(),
        change.mtime() != AttrChange.KEEP_TIME,
        item -> {
          if (change.mode() != AttrChange.KEEP) {
            Attributes.requireAllowed(
                session.grant,
                (item.stat().mode() & Mode.TYPE) | (change.mode() & Mode.PERMISSIONS));
          } else if (change.changesOwner()) {
            // A device that changes hands is as good as a new one.
            Attributes.requireAllowed(session.grant, item.stat().mode() & Mode.TYPE);
          }
          if (change.isEmpty()) {
            Inodes.chown(item.fd(), AttrChange.KEEP, AttrChange.KEEP);
          }
          Attributes.apply(item, change);
        });
  }

  Reply.Changed setXattr(Session session, Request.SetXattr request) {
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
    try (Item item = export.open(file)) {
      return changed(
          session,
          store.announcement().file(item),
          () -> {
            try (Held guard = store.guards.write(item.id())) {
              if (!isDone(op)) {
                store.keepingContent(item, setsMtime, () -> change.accept(item));
                item.sync();
                store.journal.noteApplied(op, item.id(), 0);
              }
            }
          });
    }
  }

  private Reply.Changed changed(Session session, Announcement announcement, Runnable change) {
    return new Reply.Changed(store.announcing(session, announcement, change), true, 0);
  }

  private void change(
      Request.Op op, Intent.Kind kind, Item directory, Name name, long id, Runnable change) {
    Intent intent =
        new Intent(op, kind, new Ref(id, directory.path().child(name)), Optional.empty());
    store.journal.changeNames(
        directory,
        intent,
        () -> {
          change.run();
          directory.sync();
        });
  }

  private boolean isDone(Request.Op op) {
    return store.receipts.find(op).isPresent();
  }

  private Item enter(Session session, Ref ref) {
    Item directory = export.openDirectory(ref);
    try {
      store.observer.enter(session, directory);
      return directory;
    } catch (RuntimeException e) {
      directory.close();
      throw e;
    }
  }

  // A directory that looks empty may have files that another mount has not sent yet.
  private void recallChild(Session session, Item directory, Name name) {
    try (Item child = export.child(directory, name)) {
      if (child != null && child.isDirectory()) {
        store.observer.enter(session, child);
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

  private Held guardFiles(Item one, @Nullable Item other) {
    if (other == null || !other.isFile()) {
      return one.isFile() ? store.guards.write(one.id()) : () -> {};
    }
    return store.guards.write(one.isFile() ? one.id() : other.id(), other.id());
  }

  private void noteIfLastName(Item item) {
    if (item.isFile() && item.stat().links() == 1) {
      export.deleted(item.id());
    }
  }
}
