package dev.larder.server.stage;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Disk;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The stages of one session that this server has open, within the limits for a mount. */
final class SessionStages implements Held {
  private final long session;
  private final Path directory;
  private final DescriptorBudget descriptors;
  private final StageHost host;
  private final StateDir state;

  private final Object lock = new Object();

  @GuardedBy("lock")
  private final Map<Long, Stage> open = new HashMap<>();

  /** What each open stage counts for in {@link #bytes}. */
  @GuardedBy("lock")
  private final Map<Long, Long> sizes = new HashMap<>();

  @GuardedBy("lock")
  private long bytes;

  @GuardedBy("lock")
  private boolean closed;

  SessionStages(
      long session, Path directory, DescriptorBudget descriptors, StageHost host, StateDir state) {
    this.state = state;
    this.host = host;
    this.session = session;
    this.directory = directory;
    this.descriptors = descriptors;
  }

  /** The stage, if its file exists. */
  @Nullable Stage find(long number) {
    synchronized (lock) {
      Stage stage = stillThere(number);
      return stage != null || !Stage.isAt(fileOf(number)) ? stage : openOrMake(number);
    }
  }

  /** The stage to write this many more bytes to. Call {@link #recount} afterwards. */
  Stage forWriting(long number, long more) {
    synchronized (lock) {
      Stage stage = stillThere(number);
      if (stage == null && open.size() >= ServerLimits.STAGES) {
        throw new FsException(Errno.EMFILE, "this mount is at the limit of open uploads");
      }
      if (bytes + more > ServerLimits.STAGED_BYTES) {
        throw new FsException(Errno.EDQUOT, "this mount is at the limit of staged bytes");
      }
      return stage != null ? stage : openOrMake(number);
    }
  }

  void recount(long number) {
    synchronized (lock) {
      Stage stage = open.get(number);
      long size = stage == null ? 0 : stage.total();
      Long before = stage == null ? sizes.remove(number) : sizes.put(number, size);
      bytes += size - (before == null ? 0 : before);
    }
  }

  /** Returns whether no other stage is open. */
  boolean close(long number) {
    synchronized (lock) {
      Stage stage = open.remove(number);
      if (stage != null) {
        stage.close();
      }
      recount(number);
      return open.isEmpty();
    }
  }

  /** Closes the stages that another server has published or dropped. */
  void closeDeleted() {
    synchronized (lock) {
      List.copyOf(open.keySet()).forEach(this::stillThere);
    }
  }

  long bytes() {
    synchronized (lock) {
      return bytes;
    }
  }

  @GuardedBy("lock")
  private @Nullable Stage stillThere(long number) {
    Stage stage = open.get(number);
    if (stage != null && !stage.exists()) {
      close(number);
      return null;
    }
    return stage;
  }

  @GuardedBy("lock")
  private Stage openOrMake(long number) {
    if (closed) {
      throw new FsException(Errno.ENOTCONN, "the stages of this session have just been deleted");
    }
    state.reserve().run(() -> Disk.createDirectories(directory));
    Held descriptor = descriptors.take(session, 1, Errno.EMFILE);
    Stage stage;
    try {
      stage = new Stage(fileOf(number), descriptor, host, state);
    } catch (RuntimeException | Error e) {
      descriptor.close();
      throw e;
    }
    open.put(number, stage);
    recount(number);
    return stage;
  }

  private Path fileOf(long number) {
    return directory.resolve(Disk.nameOf(number));
  }

  @Override
  public void close() {
    synchronized (lock) {
      closed = true;
      open.values().forEach(Stage::close);
      open.clear();
      sizes.clear();
      bytes = 0;
    }
  }
}
