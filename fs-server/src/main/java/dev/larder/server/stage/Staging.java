package dev.larder.server.stage;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Bytes that mounts upload ahead of a publish. A stage is a sparse file with the bytes at their own
 * offsets, and a log of which have arrived. Neither is sure to be on the disk, so the log counts
 * only on the boot that wrote it.
 */
public final class Staging {
  private record Arrival(String boot, Ranges bytes) {}

  private static final Logger LOG = LoggerFactory.getLogger(Staging.class);
  private static final String LOG_SUFFIX = ".log";
  private static final String ONLY_COPY = "only-copy";
  private static final Duration ONLY_COPY_RETENTION = Duration.ofHours(1);

  private final Path directory;
  private final String boot = Posix.bootId();
  private final EarlyFlush earlyFlush = new EarlyFlush();

  // What has arrived, by session and stage. Each inner map is its own lock.
  private final Map<Long, Map<Long, Ranges>> arrived = new ConcurrentHashMap<>();

  // Dropped stages that the disk has not let us delete yet.
  private final Set<Path> undeleted = ConcurrentHashMap.newKeySet();

  public Staging(StateDir state) {
    directory = state.directory("staging");
  }

  public void write(long session, Request.Stage request) {
    Ranges bytes = StagedPatch.rangesOf(request.extents());
    Map<Long, Ranges> stages = stagesOf(session);
    synchronized (stages) {
      if (!stages.containsKey(request.stage()) && stages.size() >= ServerLimits.STAGES) {
        throw new FsException(Errno.EMFILE, "this mount is at the limit of open uploads");
      }
      if (total(stages) + bytes.total() > ServerLimits.STAGED_BYTES) {
        throw new FsException(Errno.EDQUOT, "this mount is at the limit of staged bytes");
      }
      stages.computeIfAbsent(request.stage(), stage -> readLog(session, stage));
    }
    Path file = fileOf(session, request.stage());
    Disk.createDirectories(directoryOf(session));
    try (Fd data = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT);
        Fd log = Fd.open(logOf(file), Posix.O_WRONLY | Posix.O_CREAT | Posix.O_APPEND)) {
      for (Request.Extent extent : request.extents()) {
        data.write(extent.offset(), extent.data());
      }
      if (request.forNewFile() && !bytes.isEmpty()) {
        // Each request to the disk has its price, so a chunk goes as one.
        long start = bytes.next(0);
        long end = bytes.nextGap(start);
        data.startSync(start, end - start);
        earlyFlush.wrote(start, end, logOf(file));
      }
      log.write(0, Sealed.seal(new Arrival(boot, bytes)));
    }
    if (request.onlyCopy()) {
      Fd.open(directoryOf(session).resolve(ONLY_COPY), Posix.O_CREAT | Posix.O_TRUNC).close();
    }
    synchronized (stages) {
      stages.computeIfPresent(request.stage(), (stage, known) -> known.addAll(bytes));
    }
  }

  /** The bytes that a stage has. */
  public Ranges contents(long session, long stage) {
    if (Disk.stat(fileOf(session, stage)).isEmpty()) {
      return new Ranges();
    }
    Map<Long, Ranges> stages = stagesOf(session);
    synchronized (stages) {
      Ranges known = stages.get(stage);
      return known != null ? known.copy() : readLog(session, stage);
    }
  }

  public byte[] read(long session, Request.ReadStage request) {
    long end = request.offset() + request.length();
    if (request.length() < 0
        || request.length() > Limits.CHUNK_BYTES
        || !contents(session, request.stage()).covers(request.offset(), end)) {
      throw new FsException(Errno.EIO, "the server no longer has these uploaded bytes");
    }
    try (Fd data = Fd.open(fileOf(session, request.stage()), Posix.O_RDONLY)) {
      return data.read(request.offset(), request.length());
    }
  }

  public Path fileOf(long session, long stage) {
    return directoryOf(session).resolve(Disk.nameOf(stage));
  }

  /** Never fails, since the publish that used the stage has been made. */
  public void drop(long session, long stage) {
    Map<Long, Ranges> stages = stagesOf(session);
    synchronized (stages) {
      stages.remove(stage);
    }
    delete(fileOf(session, stage));
  }

  private void delete(Path stage) {
    Path siblings = requireNonNull(stage.getParent());
    try {
      Disk.delete(logOf(stage));
      Disk.delete(stage);
      if (Disk.list(siblings).equals(List.of(ONLY_COPY))) {
        Disk.delete(siblings.resolve(ONLY_COPY));
      }
      // Or else a power loss brings it back, and its mount has no reason to drop it again.
      if (Files.isDirectory(siblings)) {
        Disk.sync(siblings);
      }
      undeleted.remove(stage);
    } catch (FsException e) {
      if (undeleted.add(stage)) {
        LOG.warn("cannot delete a stage yet: {}", e.getMessage());
      }
    }
  }

  /** Forgets what is in memory. The files stay for {@link #prune}. */
  public void forget(long session) {
    arrived.remove(session);
  }

  public void dropAll(long session) {
    forget(session);
    Disk.delete(directoryOf(session));
  }

  /** Deletes the stages that were dropped, and those of sessions that no server has. */
  public void prune(Supplier<Set<Long>> livingSessions) {
    undeleted.forEach(this::delete);
    List<Long> present = Disk.listIds(directory, "");
    Set<Long> living = present.isEmpty() ? Set.of() : livingSessions.get();
    for (long session : present) {
      Path marker = directoryOf(session).resolve(ONLY_COPY);
      if (!living.contains(session)
          && (!Files.exists(marker) || StateDir.idleFor(marker, ONLY_COPY_RETENTION))) {
        dropAll(session);
      }
    }
  }

  public long bytes() {
    long sum = 0;
    for (Map<Long, Ranges> stages : arrived.values()) {
      synchronized (stages) {
        sum += total(stages);
      }
    }
    return sum;
  }

  private static long total(Map<Long, Ranges> stages) {
    return stages.values().stream().mapToLong(Ranges::total).sum();
  }

  private Ranges readLog(long session, long stage) {
    Ranges bytes = new Ranges();
    for (Arrival arrival : Sealed.readAll(Arrival.class, logOf(fileOf(session, stage)))) {
      if (arrival.boot.equals(boot)) {
        bytes.addAll(arrival.bytes);
      }
    }
    return bytes;
  }

  private Map<Long, Ranges> stagesOf(long session) {
    return arrived.computeIfAbsent(session, unused -> new HashMap<>());
  }

  private Path directoryOf(long session) {
    return directory.resolve(Disk.nameOf(session));
  }

  private static Path logOf(Path stage) {
    return stage.resolveSibling(stage.getFileName() + LOG_SUFFIX);
  }
}
