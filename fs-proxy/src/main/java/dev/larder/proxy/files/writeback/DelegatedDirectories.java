package dev.larder.proxy.files.writeback;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.lock.LockKeeping;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Logged;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BooleanSupplier;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Gets directories delegated, and gives them back. */
public final class DelegatedDirectories implements LockKeeping {
  private static final Logger LOG = LoggerFactory.getLogger(DelegatedDirectories.class);

  /** Directories that are wanted in such quick succession are taken to be a walk. */
  private static final long WALK_MILLIS = 1000;

  private static final int FIRST_GUESS_NAMES = 64;

  /** The request ahead may be waiting for a silent mount. */
  private static final long TURN_MILLIS = 1000;

  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;
  private final Overlay overlay;
  private final Journal journal;
  private final Sender sender;
  private final Barrier barrier;
  private final OfflineMode offline;
  private final BooleanSupplier isWanted;

  @GuardedBy("journal.lock")
  private final Grants grants;

  /** Held while directories are asked for or given back, so that the two never cross. */
  private final ReentrantLock turn = new ReentrantLock();

  @GuardedBy("turn")
  private long lastMissAt;

  @GuardedBy("turn")
  private int guessNames;

  @GuardedBy("turn")
  private @Nullable Inode around;

  private volatile boolean wasServerOld;
  private volatile long refusedEpoch;
  private volatile String refusal = "";

  DelegatedDirectories(
      Remote remote,
      Metadata metadata,
      InodeTable inodes,
      Overlay overlay,
      Journal journal,
      Sender sender,
      Barrier barrier,
      OfflineMode offline,
      BooleanSupplier isWanted) {
    this.offline = offline;
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;
    this.overlay = overlay;
    this.journal = journal;
    this.sender = sender;
    this.barrier = barrier;
    this.isWanted = isWanted;
    grants = new Grants(remote.clock());
  }

  /** Why the server delegates nothing; empty if it does, or has not said. */
  String obstacle() {
    if (remote.isConnected()) {
      wasServerOld = !remote.speaksWriteBack() && remote.isConnected();
    }
    if (wasServerOld) {
      return "the server is too old for write-back: upgrade it";
    }
    return refusedEpoch == remote.epoch() && !offline.state().isLocal() ? refusal : "";
  }

  /** Finds out whether the server delegates at all, by asking for a directory that is not there. */
  void probe() {
    if (isWanted.getAsBoolean() && remote.speaksWriteBack() && refusedEpoch != remote.epoch()) {
      long epoch = remote.epoch();
      Ref nothing = new Ref(-1, RemotePath.ROOT);
      Threads.letRun(
          remote
              .send(Request.Lane.CONTROL, new Request.Delegate(nothing, nothing, 0))
              .whenComplete(
                  (answer, failure) ->
                      noteVerdict(epoch, failure == null ? null : Link.errorOf(failure))));
    }
  }

  private void noteVerdict(long epoch, @Nullable FsException failure) {
    String reason =
        failure != null && failure.is(Errno.EOPNOTSUPP) ? String.valueOf(failure.getMessage()) : "";
    if (!reason.isEmpty() && refusal.isEmpty()) {
      LOG.warn("write-back is off: {}", reason);
    }
    refusal = reason;
    refusedEpoch = epoch;
  }

  /** Whether changes may be logged at all. */
  public boolean isActive() {
    return isWanted.getAsBoolean() && obstacle().isEmpty();
  }

  @Override
  public boolean areLocksLocal() {
    return offline.refresh().isLocal() && isActive();
  }

  @Override
  public <T> T attempt(Supplier<T> call) {
    return offline.attempt(state -> call.get());
  }

  @Override
  public boolean mayWorkOffline() {
    return offline.isAllowed();
  }

  /**
   * Whether no other mount can see the directory without our hearing of it first. Offline, every
   * directory counts as ours.
   */
  public boolean holds(Inode directory) {
    synchronized (journal.lock) {
      if (offline.state().isLocal()) {
        return !directory.isRemoved();
      }
      Inode step = directory;
      while (step != null && step.life() == Inode.Life.LOGGED) {
        step = inodes.parentOf(step);
      }
      if (step == null || !step.isOnServer()) {
        return false;
      }
      long sequence = grants.use(step.id());
      Known known = sequence == 0 ? null : metadata.peek(step.id());
      return known != null && known.validMillis() > 0 && remote.validMillis(sequence) > 0;
    }
  }

  /** Whether we {@linkplain #holds hold} the directories of all the file's names. */
  public boolean covers(Inode inode) {
    if (inode.isDirectory() || offline.state().isLocal()) {
      return holds(inode);
    }
    List<DirEntry> names = overlay.namesOf(inode);
    return !names.isEmpty()
        && names.size() == inode.attr().links()
        && names.stream().allMatch(name -> holds(name.directory()));
  }

  @Override
  public boolean mayKeep(Inode inode) {
    return isWanted.getAsBoolean() && !offline.state().isLocal() && covers(inode);
  }

  @Override
  public void prepare(Inode inode) {
    Inode directory = inode.isDirectory() ? inode : inodes.parentOf(inode);
    boolean isCoverable = inode.isDirectory() || inode.attr().links() == 1;
    if (directory != null && isCoverable && !inode.isRemoved() && isActive()) {
      acquire(directory);
    }
  }

  /** Asks for the directory, unless we have it or should not ask. It may wait for the server. */
  public void acquire(Inode directory) {
    if (holds(directory) || !remote.isConnected()) {
      return;
    }
    if (directory.isLocalOnly()) {
      barrier.awaitAll();
    }
    if (directory.isOnServer() && mayAsk(directory) && takeTurn()) {
      try {
        if (mayAsk(directory)) {
          ask(directory);
        }
      } finally {
        turn.unlock();
      }
    }
  }

  private boolean mayAsk(Inode directory) {
    synchronized (journal.lock) {
      return !holds(directory) && !grants.isShunned(directory.id());
    }
  }

  private boolean takeTurn() {
    try {
      return turn.tryLock(TURN_MILLIS, TimeUnit.MILLISECONDS);
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  @GuardedBy("turn")
  private void ask(Inode directory) {
    long epoch = remote.epoch();
    // Changes from an absence go first, or two mounts' batches could each wait for the other to
    // answer a recall.
    barrier.await(sender.lastUnguarded());
    Inode ancestor = widenGuess(directory);
    try {
      Answer<Reply.Delegated> answer =
          remote.call(
              new Request.Delegate(inodes.ref(directory), inodes.ref(ancestor), guessNames));
      metadata.completeListings(answer.reply().listed(), answer.reply().facts(), answer.sequence());
      granted(answer.reply().directories(), answer.sequence());
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      noteVerdict(epoch, e);
    }
    lastMissAt = remote.clock().millis();
    synchronized (journal.lock) {
      if (!holds(directory)) {
        grants.denied(directory.id());
      }
    }
  }

  /** The more directories a program has just needed, the more of their surroundings it gets. */
  @GuardedBy("turn")
  private Inode widenGuess(Inode directory) {
    Inode earlier = remote.clock().millis() - lastMissAt < WALK_MILLIS ? around : null;
    Inode ancestor = earlier == null ? null : commonAncestor(earlier, directory);
    guessNames =
        ancestor == null
            ? 0
            : Math.min(Limits.DELEGATED_NAMES, Math.max(FIRST_GUESS_NAMES, 4 * guessNames));
    around = ancestor == null ? directory : ancestor;
    return around;
  }

  private @Nullable Inode commonAncestor(Inode one, Inode other) {
    Set<Inode> above = new HashSet<>();
    for (Inode step = one; step != null && above.add(step); ) {
      step = inodes.parentOf(step);
    }
    Set<Inode> seen = new HashSet<>();
    for (Inode step = other; step != null && seen.add(step); step = inodes.parentOf(step)) {
      if (above.contains(step) && step.isOnServer()) {
        return step;
      }
    }
    return null;
  }

  void granted(List<Long> directories, long sequence) {
    synchronized (journal.lock) {
      directories.forEach(id -> grants.grant(id, sequence));
    }
  }

  /**
   * Gives a directory back. A mount that wants one often goes on to its neighbours, so those that
   * are idle go back too.
   *
   * @param guardsOf the directories whose delegations hide an entry from others; none if unknown
   */
  void recall(
      long directory,
      long sequence,
      Function<Logged, List<Inode>> guardsOf,
      Runnable giveBackLocks) {
    long unanswered;
    synchronized (journal.lock) {
      // A directory that we have not heard of was made by the batch that is under way.
      unanswered =
          grants.recall(directory, sequence) ? 0 : journal.lastOnItsWay(Logged::isBeingSent);
    }
    awaitQuietly(unanswered);
    awaitQuietly(lastUnguarded(guardsOf));
    giveBackLocks.run();
    if (turn.tryLock()) {
      try {
        List<Long> idle;
        synchronized (journal.lock) {
          idle = journal.isDrained() ? grants.takeIdle() : List.of();
        }
        if (!idle.isEmpty()) {
          giveBackLocks.run();
          remote.call(new Request.Undelegate(idle));
        }
      } finally {
        turn.unlock();
      }
    }
  }

  /** The last change that another mount could miss, since we do not have all its directories. */
  private long lastUnguarded(Function<Logged, List<Inode>> guardsOf) {
    Map<Inode, Boolean> held = new HashMap<>();
    synchronized (journal.lock) {
      return journal.lastOnItsWay(
          entry -> {
            List<Inode> guards = guardsOf.apply(entry);
            return offline.state().isLocal()
                || guards.isEmpty()
                || !guards.stream().allMatch(it -> held.computeIfAbsent(it, this::holds));
          });
    }
  }

  // The recall must be answered even if the changes cannot be sent.
  private void awaitQuietly(long through) {
    try {
      barrier.await(through);
    } catch (FsException e) {
      LOG.debug("a recall does not wait for the journal: {}", e.getMessage());
    }
  }
}
