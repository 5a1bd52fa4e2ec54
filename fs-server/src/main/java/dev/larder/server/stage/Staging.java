package dev.larder.server.stage;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The bytes that mounts upload ahead of a publish: a directory of stages for each session. */
public final class Staging implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Staging.class);

  private final StateDir state;
  private final Path directory;
  private final DescriptorBudget descriptors;
  private final Clock clock;
  private final StageHost host;
  private final EarlyFlush earlyFlush = new EarlyFlush();
  private final Map<Long, SessionStages> bySession = new ConcurrentHashMap<>();

  /** Sessions that have ended here and not staged since. Another server may have them. */
  private final Set<Long> away = ConcurrentHashMap.newKeySet();

  /** When each session was first seen to be on no server. Only {@link #prune} uses it. */
  private final Map<Long, Long> lapsedAt = new HashMap<>();

  /** Dropped stages that the disk has not let us delete yet. */
  private final Set<Path> undeleted = ConcurrentHashMap.newKeySet();

  public Staging(StateDir state, DescriptorBudget descriptors, Clock clock, StageHost host) {
    this.host = host;
    this.state = state;
    directory = state.directory("staging");
    this.descriptors = descriptors;
    this.clock = clock;
  }

  /** {@code near} says where the stage may go if the state directory has no room for it. */
  public void write(long session, Request.Stage request, Supplier<List<RemotePath>> near) {
    boolean direct = request.forNewFile() && !host.isInCluster();
    Consumer<Fd> fill =
        file -> {
          for (Request.Extent extent : request.extents()) {
            if (!direct || !DirectWrites.tryWrite(file, extent)) {
              file.write(extent.offset(), extent.data());
            }
          }
        };
    write(session, request, StagedPatch.rangesOf(request.extents()), fill, near);
  }

  /** Has {@code fill} write these bytes, in place of the request's extents. It may run twice. */
  public void write(
      long session,
      Request.Stage request,
      Ranges bytes,
      Consumer<Fd> fill,
      Supplier<List<RemotePath>> near) {
    SessionStages stages = stagesOf(session);
    away.remove(session);
    stages.forWriting(request.stage(), bytes.total()).write(request, bytes, fill, earlyFlush, near);
    stages.recount(request.stage());
    if (request.onlyCopy()) {
      Fd.open(directoryOf(session).resolve(StateDir.ONLY_COPY), Posix.O_CREAT | Posix.O_TRUNC)
          .close();
    }
  }

  /** Checks a patch, and pairs it with its stage. */
  public StagedPatch prepare(long session, Request.Patch patch) {
    Stage stage = patch.staged().isEmpty() ? null : stagesOf(session).find(patch.stage());
    return new StagedPatch(patch, fileOf(session, patch.stage()), stage);
  }

  /** The bytes that a stage has. */
  Ranges contents(long session, long number) {
    Stage stage = stagesOf(session).find(number);
    return stage == null ? new Ranges() : stage.contents();
  }

  public byte[] read(long session, Request.ReadStage request) {
    Stage stage = stagesOf(session).find(request.stage());
    if (stage == null
        || request.length() < 0
        || request.length() > Limits.CHUNK_BYTES
        || request.offset() < 0
        || request.offset() > Limits.FILE_BYTES
        || !stage.has(Ranges.of(request.offset(), request.offset() + request.length()))) {
      throw new FsException(Errno.EIO, "the server no longer has these uploaded bytes");
    }
    try (Fd file = stage.reopen(Posix.O_RDONLY)) {
      byte[] data = file.read(request.offset(), request.length());
      stage.requireIntact();
      return data;
    }
  }

  /** Never fails, since the publish that used the stage has been made. */
  public void drop(long session, long stage) {
    SessionStages stages = bySession.get(session);
    delete(fileOf(session, stage), stages == null || stages.close(stage));
  }

  private void delete(Path stage, boolean mayBeLast) {
    Path siblings = requireNonNull(stage.getParent());
    try {
      Disk.delete(Stage.logOf(stage));
      Disk.delete(stage);
      Disk.delete(Stage.pointerOf(stage));
      if (mayBeLast && Disk.list(siblings).equals(List.of(StateDir.ONLY_COPY))) {
        Disk.delete(siblings.resolve(StateDir.ONLY_COPY));
      }
      // Or else a power loss brings it back, and its mount has no reason to drop it again.
      if (Files.isDirectory(siblings)) {
        Disk.sync(siblings);
      }
      undeleted.remove(stage);
      state.spills().sweepAtHand();
    } catch (FsException e) {
      if (undeleted.add(stage)) {
        LOG.warn("cannot delete a stage yet: {}", e.getMessage());
      }
    }
  }

  /** The stages stay open for the mount's return, until {@link #prune} deletes them. */
  public void sessionEnded(long session) {
    away.add(session);
  }

  public void dropAll(long session) {
    SessionStages stages = bySession.remove(session);
    if (stages != null) {
      stages.close();
    }
    Disk.delete(directoryOf(session));
  }

  /**
   * Deletes the stages that were dropped, and those of sessions that no server has. Where they are
   * a mount's only copy, it waits an hour from when it first sees that. Only one thread may call
   * it.
   */
  public void prune(Supplier<Set<Long>> livingSessions) {
    undeleted.forEach(stage -> delete(stage, true));
    Set<Long> present = new HashSet<>(Disk.listIds(directory, ""));
    present.addAll(bySession.keySet());
    Set<Long> living = present.isEmpty() ? Set.of() : livingSessions.get();
    away.retainAll(present);
    lapsedAt.keySet().removeIf(session -> living.contains(session) || !present.contains(session));
    for (long session : present) {
      if (!living.contains(session)) {
        pruneLapsed(session);
      } else if (away.contains(session)) {
        stagesOf(session).closeDeleted();
      }
    }
  }

  private void pruneLapsed(long session) {
    long lapsed = lapsedAt.computeIfAbsent(session, unused -> clock.millis());
    if (Disk.stat(directoryOf(session).resolve(StateDir.ONLY_COPY)).isEmpty()) {
      dropAll(session);
    } else if (clock.millis() - lapsed > ServerLimits.ONLY_COPY_MILLIS) {
      LOG.warn(
          "dropped the unfinished uploads of mount {}, which has not come back",
          Disk.nameOf(session));
      dropAll(session);
    }
  }

  public boolean has(long session) {
    return Disk.stat(directoryOf(session)).isPresent();
  }

  public long bytes() {
    return bySession.values().stream().mapToLong(SessionStages::bytes).sum();
  }

  private SessionStages stagesOf(long session) {
    return bySession.computeIfAbsent(
        session,
        unused -> new SessionStages(session, directoryOf(session), descriptors, host, state));
  }

  private Path fileOf(long session, long stage) {
    return directoryOf(session).resolve(Disk.nameOf(stage));
  }

  private Path directoryOf(long session) {
    return directory.resolve(Disk.nameOf(session));
  }

  @Override
  public void close() {
    bySession.values().forEach(SessionStages::close);
  }
}
