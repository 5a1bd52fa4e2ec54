package dev.larder.server.ops;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Announcement;
import dev.larder.server.lease.Announcer;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.stage.Staging;
import dev.larder.server.store.Conflicts;
import dev.larder.server.store.Digests;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.OwnerAccess;
import dev.larder.server.store.Receipts;
import dev.larder.server.store.Versions;
import dev.larder.server.support.Hashing;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;

/** Decides what a publish means for the file as it is now, and has it done. */
public final class Publisher {
  private record Result(Reply.Outcome outcome, long id, Version version) {
    static Result of(Reply.Outcome outcome) {
      return new Result(outcome, 0, Version.NONE);
    }
  }

  private final Export export;
  private final Staging staging;
  private final Versions versions;
  private final Receipts receipts;
  private final Conflicts conflicts;
  private final InodeLocks inodeLocks;
  private final Observer observer;
  private final Announcer announcer;
  private final MappedWrites mappedWrites;
  private final Holds holds;
  private final FileCreator creator;
  private final Overwriter overwriter;
  private final OwnerAccess ownerAccess;
  private final LongAdder publishes = new LongAdder();

  public Publisher(
      Export export,
      Staging staging,
      Versions versions,
      Receipts receipts,
      Conflicts conflicts,
      InodeLocks inodeLocks,
      Observer observer,
      Announcer announcer,
      MappedWrites mappedWrites,
      Holds holds,
      FileCreator creator,
      Overwriter overwriter,
      OwnerAccess ownerAccess) {
    this.export = export;
    this.staging = staging;
    this.versions = versions;
    this.receipts = receipts;
    this.conflicts = conflicts;
    this.inodeLocks = inodeLocks;
    this.observer = observer;
    this.announcer = announcer;
    this.mappedWrites = mappedWrites;
    this.holds = holds;
    this.creator = creator;
    this.overwriter = overwriter;
    this.ownerAccess = ownerAccess;
  }

  public long publishes() {
    return publishes.sum();
  }

  public Reply.Published publish(Session session, Request.Publish request) {
    return publish(session, new Request.PublishFrom(request, Digest.NONE));
  }

  public Reply.Published publish(Session session, Request.PublishFrom based) {
    Request.Publish request = based.publish();
    Request.Patch patch = request.patch();
    StagedPatch staged = staging.prepare(session.id(), patch);
    if (request.attrs().mode() != AttrChange.KEEP) {
      FileAttributes.requireAllowed(
          session.grant(), Mode.FILE | (request.attrs().mode() & Mode.PERMISSIONS));
    }
    Reply.Published reply =
        request.file().id() == 0
            ? publishNew(session, request, staged)
            : publishExisting(session, request, staged, based.base());
    if (reply.outcome() != Reply.Outcome.NEEDS_WHOLE && !patch.staged().isEmpty()) {
      staging.drop(session.id(), patch.stage());
    }
    return reply;
  }

  private Reply.Published publishNew(Session session, Request.Publish request, StagedPatch staged) {
    RemotePath path = request.file().path();
    Item found = export.search(new Ref(request.directory(), path.parent()));
    if (found == null) {
      return reply(Facts.NONE, setAside(session, request, staged));
    }
    try (Item directory = found;
        Held entered = observer.enterToChange(session, directory)) {
      AtomicReference<Result> result = new AtomicReference<>();
      Announcement announcement = announcer.begin().name(directory, path.last());
      Facts facts =
          announcer.run(
              session,
              announcement,
              () -> result.set(create(session, request, staged, directory, announcement)));
      return reply(facts, requireNonNull(result.get()));
    }
  }

  private Result create(
      Session session,
      Request.Publish request,
      StagedPatch staged,
      Item directory,
      Announcement announcement) {
    Optional<Result> early = replayOrRefuse(session, request, staged);
    if (early.isPresent()) {
      return early.get();
    }
    Name name = request.file().path().last();
    FileCreator.Made made = creator.create(request, staged, directory, session, announcement);
    if (made.outcome() == FileCreator.Outcome.WHOLE) {
      publishes.increment();
      return finishCreated(session, request, directory, made);
    }
    try (Item item = export.child(directory, name)) {
      if (item == null
          || !item.isFile()
          || (made.outcome() == FileCreator.Outcome.NOTHING && request.exclusive())) {
        return replay(request)
            .orElseThrow(() -> new FsException(Errno.EEXIST, name + " was made by someone else"));
      }
      return overwrite(session, request, staged, item, Digest.NONE);
    }
  }

  private Result finishCreated(
      Session session, Request.Publish request, Item directory, FileCreator.Made made) {
    try (Item item = export.child(directory, request.file().path().last())) {
      if (item != null && item.id() == made.id()) {
        try (Held locked = inodeLocks.read(item.id())) {
          handOver(session, request, item, made.version());
        }
      }
    }
    return new Result(Reply.Outcome.APPLIED, made.id(), made.version());
  }

  private Reply.Published publishExisting(
      Session session, Request.Publish request, StagedPatch staged, Digest base) {
    // The file wherever it has moved to; or else whatever has replaced it, since last close wins.
    Item found = observer.reach(session, () -> export.search(request.file()));
    try (Item item =
        found != null ? found : observer.reach(session, () -> export.at(request.file().path()))) {
      if (item == null || !item.isFile()) {
        return reply(Facts.NONE, setAside(session, request, staged));
      }
      AtomicReference<Result> result = new AtomicReference<>();
      Facts facts =
          announcer.run(
              session,
              announcer.begin().file(item),
              () -> result.set(overwrite(session, request, staged, item, base)));
      return reply(facts, requireNonNull(result.get()));
    }
  }

  private Result overwrite(
      Session session, Request.Publish request, StagedPatch staged, Item item, Digest base) {
    try (Held locked = inodeLocks.write(item.id())) {
      Optional<Result> early = replayOrRefuse(session, request, staged);
      if (early.isPresent()) {
        return early.get();
      }
      Stat stat = item.fd().stat();
      if (export.linksOf(item.id(), stat) == 0) {
        // It was deleted while this waited for the lock.
        return setAside(session, request, staged);
      }
      Attr before = FileAttributes.of(item, stat, versions.of(item.id(), stat), false);
      boolean seen =
          versions.isCurrent(item, stat, request.patch().base()) || has(item, before, base);
      boolean append = !seen && request.file().id() != 0 && staged.isAppend();
      if (!seen && !append && !staged.isWhole()) {
        return Result.of(Reply.Outcome.NEEDS_WHOLE);
      }
      try (Held shown = inodeLocks.show(before);
          Fd content = ownerAccess.open(item, Posix.O_RDWR)) {
        boolean isConflict =
            !seen
                && !append
                && before.size() > 0
                && !has(item, before, digestIfSized(request, staged, before));
        if (isConflict) {
          conflicts.replacedBy(
              request.op(),
              conflicts.keep(item, content, "replaced by a mount that had not seen it"));
        }
        int mode = FileAttributes.modeAfterWrite(session.grant(), before.mode());
        AttrChange attrs = AttrChange.ofMode(mode).then(request.attrs());
        Overwriter.Written written =
            overwriter.overwrite(request.op(), item, content, before, staged, attrs, append);
        publishes.increment();
        if (!written.isExact()) {
          return new Result(Reply.Outcome.APPENDED, item.id(), written.version());
        }
        handOver(session, request, item, written.version());
        boolean tells = isConflict && session.protocol() >= Request.CAPABILITIES_PROTOCOL;
        return new Result(
            tells ? Reply.Outcome.REPLACED_UNSEEN : Reply.Outcome.APPLIED,
            item.id(),
            written.version());
      }
    }
  }

  /** Whether the file still is the version that was described, and has this content. */
  private boolean has(Item item, Attr described, Digest content) {
    Version found = Digests.versionIfAmong(versions, item, List.of(content));
    return found != null && found.isSameAs(described.version());
  }

  /** Of a whole patch, if the file could be equal to it. */
  private static Digest digestIfSized(Request.Publish request, StagedPatch staged, Attr file) {
    long size = request.patch().size();
    return size == file.size()
        ? Digest.of(size, block -> staged.read(block * Blocks.SIZE, Blocks.length(block, size)))
        : Digest.NONE;
  }

  /** The writer's copy is now this version. */
  private void handOver(Session session, Request.Publish request, Item item, Version version) {
    mappedWrites.published(item, version);
    if (request.hold() != 0) {
      holds.moveTo(session, request.hold(), item, version);
    }
  }

  // The file was deleted. It must not come back, and what was written must not be lost.
  private Result setAside(Session session, Request.Publish request, StagedPatch staged) {
    Optional<Result> early = replayOrRefuse(session, request, staged);
    if (early.isPresent()) {
      return early.get();
    }
    if (!staged.isWhole() && !staged.isAppend()) {
      return Result.of(Reply.Outcome.NEEDS_WHOLE);
    }
    long start = staged.isWhole() ? 0 : request.patch().appendedFrom();
    long size = request.patch().size() - start;
    if (size > 0) {
      conflicts.keep(
          Hashing.mix(request.op().session() + request.op().number()) >>> 1,
          request.file().path(),
          size,
          start == 0 ? "written after it was deleted" : "appended after it was deleted",
          copy -> staged.writeTo(copy, start, -start));
    }
    receipts.write(request.op(), Reply.Outcome.SET_ASIDE, 0, 0, false);
    return Result.of(Reply.Outcome.SET_ASIDE);
  }

  private Optional<Result> replayOrRefuse(
      Session session, Request.Publish request, StagedPatch staged) {
    Optional<Result> done = replay(request);
    if (done.isPresent()) {
      return done;
    }
    if (request.underLock() && (session.hasEnded() || request.op().session() != session.id())) {
      throw new FsException(Errno.ENOLCK, "the locks under which this was written have lapsed");
    }
    if (!staged.isComplete()) {
      return Optional.of(Result.of(Reply.Outcome.NEEDS_STAGE));
    }
    return Optional.empty();
  }

  private Optional<Result> replay(Request.Publish request) {
    return receipts
        .find(request.op())
        .map(r -> new Result(r.outcome(), r.id(), new Version(r.stamp(), r.stamp())));
  }

  private static Reply.Published reply(Facts facts, Result result) {
    return new Reply.Published(facts, result.outcome, result.id, result.version);
  }
}
