package dev.larder.server.ops;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.HistoryReply;
import dev.larder.protocol.wire.HistoryReply.Ending;
import dev.larder.protocol.wire.HistoryReply.OldVersion;
import dev.larder.protocol.wire.HistoryReply.PathEffect;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.archive.ArchiveStore;
import dev.larder.server.archive.Event;
import dev.larder.server.archive.EventPaths;
import dev.larder.server.archive.FileState;
import dev.larder.server.archive.LiveTree;
import dev.larder.server.archive.PastContent;
import dev.larder.server.archive.PastFile;
import dev.larder.server.archive.PastReader;
import dev.larder.server.archive.RestorePlan;
import dev.larder.server.archive.Rewind;
import dev.larder.server.archive.SiblingArchives;
import dev.larder.server.export.Export;
import dev.larder.server.session.Session;
import dev.larder.server.support.MountRoot;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers {@code larder history} and {@code larder restore}. */
public final class HistoryRequests {
  /** A session, and a number of its choice. */
  private record Key(long session, long number) {}

  private record Found(OldVersion entry, @Nullable PastContent content, byte[] target) {}

  private static final Logger LOG = LoggerFactory.getLogger(HistoryRequests.class);
  private static final String TOO_LARGE =
      "history has no room for all that this would replace or remove, so it could not be undone;"
          + " restore a copy with --to, or go ahead with --force";
  private static final int LISTED_BYTES = Limits.FRAME_BYTES / 3;

  private final TreeRestorer.Parts parts;
  private final Export export;
  private final ArchiveStore store;
  private final SiblingArchives siblings;
  private final boolean isConfigurable;

  /** The versions that are being read, since finding one reads the whole log. */
  private final Cache<Key, Found> beingRead = recent();

  private final Cache<Key, HistoryReply.Restored> restored = recent();

  /** {@code isConfigurable} says whether mounts set the limits, as they do over ssh. */
  public HistoryRequests(
      TreeRestorer.Parts parts, SiblingArchives siblings, boolean isConfigurable) {
    this.siblings = siblings;
    this.parts = parts;
    this.export = parts.export();
    this.store = parts.store();
    this.isConfigurable = isConfigurable;
  }

  private static <V> Cache<Key, V> recent() {
    return Caffeine.newBuilder()
        .maximumSize(16)
        .expireAfterAccess(Duration.ofMinutes(10))
        .executor(Runnable::run)
        .build();
  }

  public HistoryReply.VersionList list(Session session, HistoryRequest.ListVersions request) {
    String path = EventPaths.of(request.path());
    List<OldVersion> entries = new ArrayList<>();
    inTree(
        session,
        live -> {
          live.at(path);
          Rewind rewind = new Rewind(store, live);
          rewind.to(
              Long.MIN_VALUE,
              path,
              rewind.events(),
              (event, version) -> {
                if (event.time() < request.before() && isListed(event)) {
                  entries.add(entryOf(event, version, rewind));
                }
              });
          return entries;
        });
    List<OldVersion> page = withinFrame(entries);
    return new HistoryReply.VersionList(
        page,
        page.size() < entries.size(),
        store.isOn(path),
        store.age().toNanos(),
        store.limit(),
        store.usedBytes());
  }

  private static boolean isListed(Event event) {
    return event.saved() != Event.Saved.COMMIT
        && event.saved() != Event.Saved.OTHER_NAME
        // A new file is empty until its first close.
        && !(event.kind() == Event.Kind.OVERWRITTEN && event.before().size() == 0)
        // What a rename replaces is listed, and the temporary name that it came from is not.
        && !(event.kind() == Event.Kind.MOVED && event.saved() == Event.Saved.REPLACING);
  }

  private static OldVersion entryOf(Event event, PastFile version, Rewind rewind) {
    Ending ending =
        switch (event.kind()) {
          case REMOVED -> Ending.DELETED;
          case MOVED -> Ending.RENAMED;
          case LOSER -> Ending.LOST_CONFLICT;
          default -> Ending.OVERWRITTEN;
        };
    FileState state = event.before();
    return new OldVersion(
        event.time(),
        ending,
        event.author(),
        EventPaths.remote(event.path()),
        Optional.of(event.other())
            .filter(to -> ending == Ending.RENAMED && rewind.isVisible(to))
            .map(EventPaths::remote),
        state.mode(),
        state.isDirectory() ? 0 : state.size(),
        state.mtime(),
        !state.isFile() || version.content() != null);
  }

  public HistoryReply.VersionPart read(Session session, HistoryRequest.ReadVersion request) {
    Key key = new Key(session.id(), request.time());
    Found known = request.offset() == 0 ? null : beingRead.getIfPresent(key);
    Found found = known != null ? known : inTree(session, live -> find(live, request.time()));
    beingRead.put(key, found);
    OldVersion entry = found.entry;
    PastContent content = found.content;
    if (request.offset() < 0) {
      throw new FsException(Errno.EINVAL, "a negative offset");
    } else if (Mode.is(entry.mode(), Mode.SYMLINK)) {
      return new HistoryReply.VersionPart(entry, found.target);
    } else if (!Mode.is(entry.mode(), Mode.FILE)) {
      throw new FsException(Errno.EISDIR, "that version is not of a regular file");
    } else if (content == null) {
      throw new FsException(Errno.ENODATA, "the content of that version is not kept");
    }
    try (Held view = viewOf(session);
        PastReader reader = open(content, entry.size())) {
      return new HistoryReply.VersionPart(entry, reader.read(request.offset()));
    }
  }

  private Found find(LiveTree live, long time) {
    Rewind rewind = new Rewind(store, live);
    List<Event> events = rewind.events();
    List<Found> found = new ArrayList<>();
    for (Event wanted : events) {
      if (wanted.time() == time) {
        rewind.to(
            time,
            wanted.path(),
            events,
            (event, version) -> {
              if (event.time() == time) {
                found.add(
                    new Found(
                        entryOf(event, version, rewind), version.content(), version.target()));
              }
            });
      }
    }
    return found.stream()
        .findFirst()
        .orElseThrow(() -> new FsException(Errno.ENOENT, "history has no version with that id"));
  }

  /** One at a time, so that a request which is sent again waits for its first try. */
  public synchronized HistoryReply.Restored restore(
      Session session, HistoryRequest.Restore request) {
    if (!request.dryRun() && session.grant().readOnly()) {
      throw new FsException(Errno.EROFS, "this key or this server is read-only");
    }
    Key key = new Key(session.id(), request.token());
    HistoryReply.Restored reply = restored.getIfPresent(key);
    if (reply == null) {
      long time = momentOf(request);
      try (Held paused = store.pause()) {
        reply = inTree(session, live -> restore(session, request, time, live));
      }
      restored.put(key, reply);
    }
    return reply;
  }

  private long momentOf(HistoryRequest.Restore request) {
    long now = Posix.now();
    long time = request.isAgo() ? now - request.time() : request.time();
    if (!store.isOn(EventPaths.of(request.path()))) {
      throw new FsException(Errno.EINVAL, "history is turned off there");
    } else if (time > now) {
      throw new FsException(Errno.EINVAL, "that time is in the future, by the server's clock");
    } else if (time < now - store.age().toNanos() - Duration.ofSeconds(1).toNanos()) {
      throw new FsException(Errno.EINVAL, "history does not reach back that far");
    }
    return time;
  }

  private HistoryReply.Restored restore(
      Session session, HistoryRequest.Restore request, long time, LiveTree live) {
    String path = EventPaths.of(request.path());
    String target = EventPaths.of(request.to().orElse(request.path()));
    if (request.to().isPresent() && target.equals(path)) {
      throw new FsException(Errno.EINVAL, "the destination is the path itself; name a new one");
    }
    // First, since it brings in other mounts' pending changes, and with them their events.
    live.load(path);
    live.at(target);
    Rewind rewind = new Rewind(store, live);
    rewind.to(time, path, rewind.events(), (event, version) -> {});
    RestorePlan plan = new RestorePlan(rewind, time, request.force(), this::open);
    plan.add(path, target, target.equals(EventPaths.of(session.root().path())));
    List<RestorePlan.Step> steps = plan.steps();
    List<PathEffect> problems = new ArrayList<>(plan.problems());
    boolean canBeUndone = canBeUndone(steps);
    if (!request.force() && !canBeUndone) {
      if (!request.dryRun()) {
        throw new FsException(Errno.EFBIG, TOO_LARGE);
      }
      problems.add(0, new PathEffect(HistoryReply.Effect.FAILED, request.path(), TOO_LARGE));
    }
    long began = store.now();
    List<PathEffect> changes = new ArrayList<>();
    if (request.dryRun()) {
      for (RestorePlan.Step step : steps) {
        if (step.shown() != null) {
          changes.add(new PathEffect(step.shown(), EventPaths.remote(step.path()), ""));
        }
      }
    } else {
      LOG.info("{} restores {}", session, request.path());
      try (TreeRestorer restorer = new TreeRestorer(parts, session, request.to().isPresent())) {
        restorer.run(steps);
        changes.addAll(restorer.changes);
        problems.addAll(restorer.failures);
      }
      if (canBeUndone && request.to().isEmpty() && !changes.isEmpty()) {
        store.favorRestore(began);
      }
    }
    return new HistoryReply.Restored(
        time, began, withinFrame(changes), changes.size(), withinFrame(problems), problems.size());
  }

  private boolean canBeUndone(List<RestorePlan.Step> steps) {
    long bytes = 0;
    for (RestorePlan.Step step : steps) {
      FileState found = step.found();
      if (found != null && found.isFile() && step.action() != RestorePlan.Action.SET_ATTRIBUTES) {
        bytes += ArchiveStore.roomFor(found.size());
      }
    }
    return bytes <= ArchiveStore.largestWithin(store.limit());
  }

  public HistoryReply.Purged purge(Session session, HistoryRequest.Purge request) {
    if (!session.grant().isOwner()) {
      throw new FsException(Errno.EPERM, "only the owner's key may purge history");
    }
    LOG.info("{} purges the history of {}", session, request.path());
    beingRead.invalidateAll();
    String path = EventPaths.of(request.path());
    return new HistoryReply.Purged(store.purge(path) + siblings.purge(path));
  }

  public Reply.Done set(Session session, HistoryRequest.SetHistory request) {
    if (!isConfigurable) {
      throw new FsException(Errno.EPERM, "the flags of 'larder serve' set this server's history");
    }
    store.configure(
        EventPaths.of(session.root().path()),
        Optional.of(request.turn())
            .filter(turn -> turn != HistoryRequest.Turn.NEITHER)
            .map(turn -> turn == HistoryRequest.Turn.ON),
        request.age(),
        request.bytes());
    return new Reply.Done();
  }

  private <T> T inTree(Session session, Function<LiveTree, T> work) {
    RemotePath top = isConfined(session) ? session.root().path() : RemotePath.ROOT;
    try (Held view = viewOf(session);
        LiveTree live =
            new LiveTree(
                export, EventPaths.of(top), id -> parts.delegations().recall(session, id))) {
      return work.apply(live);
    }
  }

  /** A version may be made from a file that has since been moved out of the mount's directory. */
  private Held viewOf(Session session) {
    return export.seeFrom(isConfined(session) ? session.root() : MountRoot.WHOLE);
  }

  private static boolean isConfined(Session session) {
    return !session.grant().limit().isRoot();
  }

  private PastReader open(PastContent content, long size) {
    return new PastReader(content, size, parts.spills(), live -> PastReader.open(export, live));
  }

  private static <T> List<T> withinFrame(List<T> all) {
    long bytes = 0;
    for (int i = 0; i < all.size(); i++) {
      bytes += Codec.encode(all.get(i), 0).limit();
      if (bytes > LISTED_BYTES) {
        return List.copyOf(all.subList(0, i));
      }
    }
    return all;
  }
}
