package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Acls;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.session.Session;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.stage.Staging;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.Versions;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;

/** Makes a new file with its content: complete and durable first, and only then given its name. */
public final class FileCreator {
  /** The file is there only for {@link Outcome#WHOLE}, with its first version. */
  record Made(Outcome outcome, long id, Version version) {
    static final Made EMPTY = new Made(Outcome.EMPTY, 0, Version.NONE);
    static final Made NOTHING = new Made(Outcome.NOTHING, 0, Version.NONE);
  }

  enum Outcome {
    WHOLE,
    /** The filesystem has no unnamed files, so the content must follow as a second version. */
    EMPTY,
    /** The name is taken. */
    NOTHING
  }

  /** From this size on, moving the stage into place beats copying it. */
  private static final long ADOPTED_BYTES = 4 << 20;

  private static final int DEFAULT_MODE = 0644;

  private final Export export;
  private final Staging staging;
  private final Versions versions;
  private final IntentLog intents;
  private final InodeLocks inodeLocks;
  private final NameWriter writer;

  public FileCreator(
      Export export,
      Staging staging,
      Versions versions,
      IntentLog intents,
      InodeLocks inodeLocks,
      NameWriter writer) {
    this.export = export;
    this.staging = staging;
    this.versions = versions;
    this.intents = intents;
    this.inodeLocks = inodeLocks;
    this.writer = writer;
  }

  Made create(
      Request.Publish request,
      StagedPatch staged,
      Item directory,
      Session session,
      Announcement announcement) {
    if (At.stat(directory.fd(), nameOf(request)) != null) {
      return Made.NOTHING;
    }
    if (isAdoptable(staged, directory)) {
      try {
        return adopt(request, staged, directory, session, announcement);
      } catch (FsException e) {
        // A bind mount lies between the two, or the filesystem cannot rename without replacing.
        if (!e.is(Errno.EXDEV, Errno.EINVAL)) {
          throw e;
        }
      }
    }
    Consumer<Fd> fill = content -> staged.fill(content, 0);
    NewFile file;
    try {
      file =
          NewFile.write(
              export, directory, nameOf(request), null, fill, modeOf(request), request.attrs());
    } catch (FsException e) {
      if (!e.is(Errno.EOPNOTSUPP, Errno.EISDIR)) {
        throw e;
      }
      return createEmpty(request, directory);
    }
    try (file) {
      file.expectEchoes(announcement);
      file.sync();
      // On a filesystem without a journal, syncing the directory leaves the new link count behind.
      return name(request, file, directory, announcement, file::sync);
    }
  }

  private static boolean isAdoptable(StagedPatch staged, Item directory) {
    if (staged.patch().staged().total() < ADOPTED_BYTES || staged.isSpilled()) {
      return false;
    }
    try (Fd stage = staged.openStage(Posix.O_PATH)) {
      // A rename passes on no ACL: it would lack the directory's, or keep the state directory's.
      return stage.stat().filesystem() == directory.stat().filesystem()
          && Acls.summaryOfDefault(directory.fd()) == 0
          && !Acls.hasAcl(stage)
          && takesGroup(stage, directory.stat());
    }
  }

  // A new file gets the group of a setgid directory even if its maker is not in that group.
  private static boolean takesGroup(Fd stage, Stat directory) {
    try {
      if ((directory.mode() & Mode.SETGID) != 0) {
        Inodes.chown(stage, AttrChange.KEEP, directory.gid());
      }
      return true;
    } catch (FsException e) {
      if (!e.is(Errno.EPERM, Errno.EINVAL)) {
        throw e;
      }
      return false;
    }
  }

  private Made adopt(
      Request.Publish request,
      StagedPatch staged,
      Item directory,
      Session session,
      Announcement announcement) {
    try (NewFile file =
        NewFile.ofStage(
            export, directory, nameOf(request), staged, modeOf(request), request.attrs())) {
      file.sync();
      staged.requireIntact();
      return name(
          request,
          file,
          directory,
          announcement,
          () -> staging.drop(session.id(), staged.patch().stage()));
    }
  }

  private Made name(
      Request.Publish request,
      NewFile made,
      Item directory,
      Announcement announcement,
      Runnable whenNamed) {
    Item file = made.item();
    Ref ref = new Ref(file.id(), directory.path().child(nameOf(request)));
    try (Held parentLock = inodeLocks.write(directory.id());
        Held locked = inodeLocks.write(file.id())) {
      if (At.stat(directory.fd(), nameOf(request)) != null) {
        return Made.NOTHING;
      }
      AtomicReference<Version> first = new AtomicReference<>(Version.NONE);
      intents.changeNames(
          directory,
          new Intent(request.op(), Intent.Kind.APPEARS, ref, Optional.empty()),
          () -> {
            writer.add(made, directory, nameOf(request));
            whenNamed.run();
            directory.sync();
          },
          () -> {
            Stat stat = file.fd().stat();
            first.set(versions.created(file.id(), stat));
            announcement.sighted(file.seenAs(directory, nameOf(request), stat));
            return requireNonNull(first.get()).stamp();
          });
      return new Made(Outcome.WHOLE, file.id(), requireNonNull(first.get()));
    }
  }

  private Made createEmpty(Request.Publish request, Item directory) {
    try (Held locked = inodeLocks.write(directory.id())) {
      if (At.stat(directory.fd(), nameOf(request)) != null) {
        return Made.NOTHING;
      }
      writer.make(directory, nameOf(request), Mode.FILE | (modeOf(request) & 0777), new byte[0], 0);
      directory.sync();
      return Made.EMPTY;
    }
  }

  private static Name nameOf(Request.Publish request) {
    return request.file().path().last();
  }

  private static int modeOf(Request.Publish request) {
    int mode = request.attrs().mode();
    return mode == AttrChange.KEEP ? DEFAULT_MODE : mode;
  }
}
