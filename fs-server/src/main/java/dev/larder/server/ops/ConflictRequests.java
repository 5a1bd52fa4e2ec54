package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.archive.Archive;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.stage.Staging;
import dev.larder.server.store.Conflicts;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.Versions;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;

/**
 * Lists, reads and drops the kept conflicts, for {@code larder recover} and {@code larder resolve}.
 */
public final class ConflictRequests {
  private static final int LISTED_BYTES = Limits.FRAME_BYTES / 2;

  private static final int LONGEST_MOUNT = 8192;

  /** History gives up first what takes the most room, so losers are safe there only while small. */
  private static final int LOSERS_SHARE = 8;

  private final Conflicts conflicts;

  private final Observer observer;
  private final InodeLocks inodeLocks;
  private final Staging staging;
  private final Archive archive;

  public ConflictRequests(
      Conflicts conflicts,
      Observer observer,
      InodeLocks inodeLocks,
      Staging staging,
      Archive archive) {
    this.archive = archive;
    this.conflicts = conflicts;

    this.observer = observer;
    this.inodeLocks = inodeLocks;
    this.staging = staging;
  }

  /** The newest in the mount's directory, as many as fit in one reply. */
  public Reply.Conflicts list(Session session) {
    return new Reply.Conflicts(list(session, conflict -> conflict));
  }

  public ConflictMessages.ConflictSides listSides(Session session) {
    return new ConflictMessages.ConflictSides(
        list(
            session,
            conflict ->
                new ConflictMessages.Described(conflict, conflicts.sidesOf(conflict.id()))));
  }

  private <T> List<T> list(Session session, Function<Reply.Conflict, T> describe) {
    List<T> listed = new ArrayList<>();
    long bytes = 0;
    for (Reply.Conflict conflict : conflicts.list(session.root().path())) {
      T described = describe.apply(conflict);
      bytes += Codec.encode(described, 0).limit();
      if (bytes < LISTED_BYTES) {
        listed.add(described);
      }
    }
    return listed;
  }

  public Reply.Done claim(Session session, ConflictMessages.ClaimConflict request) {
    long id =
        conflicts
            .madeBy(request.publish())
            .filter(made -> isVisible(session, made))
            .orElseThrow(ConflictRequests::unknown);
    ConflictMessages.Sides sides =
        new ConflictMessages.Sides(request.mount(), false, 0, 0, request.base().isPresent());
    describe(session, id, sides, request.base());
    return new Reply.Done();
  }

  public Reply.Done setAside(Session session, ConflictMessages.SetAside request) {
    try (Item copy = observer.open(session, request.copy());
        Held locked = inodeLocks.read(copy.id())) {
      if (!copy.isFile() || request.path().equals(session.root().path())) {
        throw new FsException(Errno.EINVAL, "only a regular file can be set aside");
      }
      try (Fd content = copy.open(Posix.O_RDONLY)) {
        requireStamp(copy, content, request.stamp());
        Stat stat = content.stat();
        describe(
            session,
            request.stamp(),
            new ConflictMessages.Sides(
                request.mount(), true, request.partOf(), stat.mode(), request.base().isPresent()),
            request.base());
        conflicts.keep(
            request.stamp(),
            request.path(),
            stat.size(),
            "it was also changed elsewhere",
            kept -> {
              content.copyTo(kept, content.dataWithin(Ranges.of(0, stat.size())), 0);
              // The lock does not hold back a program that uses the export directly.
              requireStamp(copy, content, request.stamp());
            });
      }
    }
    return new Reply.Done();
  }

  public ConflictMessages.LoserKept keepLoser(Session session, ConflictMessages.KeepLoser request) {
    if (request.path().equals(session.root().path())) {
      throw new FsException(Errno.EINVAL, "the mount's directory cannot lose a conflict");
    } else if (!archive.wouldKeep(request.path(), request.total() * LOSERS_SHARE)) {
      return new ConflictMessages.LoserKept(false);
    } else if (request.file().isPresent()) {
      return new ConflictMessages.LoserKept(keepFile(session, request));
    } else if (!isVisible(session, request.id())) {
      throw unknown();
    }
    try (Fd content = conflicts.open(request.id())) {
      return new ConflictMessages.LoserKept(archive.keepLoser(request.path(), content));
    }
  }

  private boolean keepFile(Session session, ConflictMessages.KeepLoser request) {
    try (Item item = observer.open(session, request.file().orElseThrow());
        Held locked = inodeLocks.read(item.id())) {
      if (!item.isFile()) {
        // Its removal records all that there is to a symlink.
        return archive.wouldKeep(item.path(), 0);
      }
      try (Fd content = item.open(Posix.O_RDONLY)) {
        return archive.keepLoser(request.path(), content);
      }
    }
  }

  private static void requireStamp(Item file, Fd content, long stamp) {
    if (Versions.stamp(file.id(), content.stat()) != stamp) {
      throw new FsException(Errno.ESTALE, "it has just been changed");
    }
  }

  private void describe(
      Session session, long id, ConflictMessages.Sides sides, Optional<Request.Patch> base) {
    StagedPatch staged = base.map(patch -> staging.prepare(session.id(), patch)).orElse(null);
    if (sides.mount().length() > LONGEST_MOUNT || (staged != null && !staged.isWhole())) {
      throw new FsException(
          Errno.EINVAL, "the mount's name is too long, or the base leaves bytes out");
    } else if (staged != null && !staged.isComplete()) {
      throw new FsException(Errno.ESTALE, "the upload was lost");
    }
    conflicts.describe(
        id,
        sides,
        file -> {
          file.truncate(requireNonNull(staged).patch().size());
          staged.writeTo(file, 0, 0);
        });
  }

  public Reply.Bytes readBase(Session session, ConflictMessages.ReadConflictBase request) {
    if (!isVisible(session, request.id())) {
      throw unknown();
    }
    return new Reply.Bytes(conflicts.readBase(request.id(), request.offset()));
  }

  private static FsException unknown() {
    return new FsException(Errno.ENOENT, "there is no such conflict");
  }

  public Reply.Bytes read(Session session, Request.ReadConflict request) {
    if (!isVisible(session, request.id())) {
      throw unknown();
    }
    return new Reply.Bytes(conflicts.read(request.id(), request.offset()));
  }

  public Reply.Done drop(Session session, Request.DropConflict request) {
    if (isVisible(session, request.id())) {
      conflicts.drop(request.id());
    }
    return new Reply.Done();
  }

  private boolean isVisible(Session session, long conflict) {
    return session.root().isWhole() || conflicts.isWithin(conflict, session.root().path());
  }
}
