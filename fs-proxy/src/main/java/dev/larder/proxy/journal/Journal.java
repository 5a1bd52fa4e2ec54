package dev.larder.proxy.journal;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Successors;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The changes that have been acknowledged to programs and that the server has not applied, in the
 * order in which they happened. A change is in the journal's files before its call returns, and is
 * synced before it is sent.
 *
 * <p>Callers hold {@link #lock} across several calls, so that deciding on a change, logging it and
 * showing its effect are one step. Nothing waits for the server while it is held.
 */
public final class Journal {

  private static final Logger LOG = LoggerFactory.getLogger(Journal.class);

  public final Object lock = new Object();

  public final ConflictList conflicts;
  public final Capacity capacity = new Capacity(this);

  final Segments segments;

  @GuardedBy("lock")
  final SupersededMarks superseded;

  final Rewriter rewriter = new Rewriter(this);

  /** By sequence number. */
  @GuardedBy("lock")
  final NavigableMap<Long, Logged> live = new TreeMap<>();

  final FileCache cache;

  /** The live entries that are unsent or being sent. */
  @GuardedBy("lock")
  private final NavigableMap<Long, Logged> onTheirWay = new TreeMap<>();

  @GuardedBy("lock")
  final Waiters waiters = new Waiters();

  @GuardedBy("lock")
  private final FormerNames formerNames = new FormerNames();

  /** The ids that local keys have got, for as long as entries may use both. */
  @GuardedBy("lock")
  private final Map<Long, Long> ids = new HashMap<>();

  /**
   * The id under which the server knows the journal, if that is not the one in its files; else 0.
   */
  @GuardedBy("lock")
  private long branch;

  @GuardedBy("lock")
  private final Checkpoints checkpoints;

  @GuardedBy("lock")
  private long last;

  /** The latest batch's number. It is above {@link #answered} while that awaits its answer. */
  @GuardedBy("lock")
  private long batch;

  @GuardedBy("lock")
  private long answered;

  /** The sum of the live entries' {@link Logged#weight}. */
  @GuardedBy("lock")
  long weight;

  private volatile boolean drained = true;

  /** Entries up to this one may have got other numbers, which are not above it. */
  @GuardedBy("lock")
  private long rewritten;

  private volatile boolean hasShown;

  /** Offline, each append logs the whole file, so they must be joined to fit. */
  volatile boolean joinsAppends;

  volatile int mostInBatch = Batch.MOST_CHANGES;

  /** How many live entries are hidden. */
  private final AtomicInteger hidden = new AtomicInteger();

  public Journal(FileCache cache) {
    this.cache = cache;
    segments = new Segments(cache);
    checkpoints = new Checkpoints(segments, cache);
    conflicts = new ConflictList(cache);
    superseded = new SupersededMarks(cache);
  }

  /** Takes over what an earlier process left. Call it once the cache is loaded. */
  public void load() {
    synchronized (lock) {
      conflicts.load();
      superseded.load();
      Inheritance found = new Inheritance(segments);
      last = found.last;
      batch = found.batch;
      found.aliases().forEach(alias -> ids.put(alias.key(), alias.id()));
      branch = Objects.requireNonNullElse(ids.remove(Line.Alias.JOURNAL), 0L);
      checkpoints.startFrom(found.checkpointSpot);
      for (Logged entry : found.live.values()) {
        segments.retain(entry.spot);
        entry.isHidden = entry.stage != Logged.Stage.STRANDED;
        add(entry);
      }
      boolean unanswered =
          live.values().stream().anyMatch(entry -> entry.stage == Logged.Stage.SENDING);
      answered = unanswered ? batch - 1 : batch;
      found.damaged.forEach(segments::keepDamaged);
      if (found.hasGap || !found.damaged.isEmpty()) {
        LOG.warn(
            "the journal is damaged: the changes before the damage will be sent, and 'larder recover' has the rest");
      }

      if (live.isEmpty()) {
        startAfresh();
      } else if (found.hasGap) {
        writeCheckpoint();
      }
    }
  }

  /** For a mount that may work offline. */
  public void joinAppends() {
    joinsAppends = true;
  }

  public Payload newPayload(long bytes) {
    return new Payload(segments, bytes);
  }

  /**
   * Logs a change. Returns false, with nothing logged, if there is no room.
   *
   * @param bases see {@link Logged#bases}
   * @param endsFile whether the file that it removes or replaces has no name left
   * @param held the bytes of the cache that stay in use until it has been applied
   */
  @GuardedBy("lock")
  public boolean append(
      Change change,
      List<Base> bases,
      boolean endsFile,
      @Nullable Payload payload,
      long held,
      Logged.Effect effect) {
    Line.Entry line =
        new Line.Entry(
            last + 1,
            answered,
            formerNames.noteAndAddTo(change),
            payload == null ? List.of() : List.copyOf(payload.pieces),
            endsFile);
    Line.Spot spot;
    try {
      spot = segments.append(Line.of(line, bases));
    } catch (FsException e) {
      LOG.debug("cannot write the journal: {}", e.getMessage());
      spot = null;
    }
    if (spot == null) {
      return false;
    }
    Logged entry = new Logged(line, bases, spot);
    entry.weight += held;
    entry.effects.add(effect);
    hasShown = true;
    last++;
    add(entry);
    if (onTheirWay.size() == 1 || onTheirWay.size() == Batch.MOST_CHANGES) {
      lock.notifyAll();
    }
    return true;
  }

  @GuardedBy("lock")
  private void add(Logged entry) {
    entry.pieces.forEach(segments::retain);
    live.put(entry.sequence, entry);
    weight += entry.weight;
    hidden.addAndGet(entry.isHidden ? 1 : 0);
    move(entry, entry.stage);
  }

  /** Whether nothing is on its way to the server. */
  public boolean isDrained() {
    return drained;
  }

  /**
   * Whether an earlier process left changes that programs cannot see, and so might undo unawares.
   */
  public boolean hasHidden() {
    return hidden.get() > 0;
  }

  /** How many entries the server has not applied. */
  public int live() {
    synchronized (lock) {
      return live.size();
    }
  }

  /**
   * Whether this process's programs have seen any entry: one of its own, or an earlier process's.
   */
  public boolean hasShown() {
    return hasShown;
  }

  /** The entries that programs do not see, in order. */
  @GuardedBy("lock")
  public List<Logged> hidden() {
    return live.values().stream().filter(entry -> entry.isHidden).toList();
  }

  /** Notes that an earlier process's entry shows now. */
  public void show(Logged entry, Logged.Effect effect, long held) {
    synchronized (lock) {
      entry.weight += held;
      weight += held;
      entry.effects.add(effect);
      entry.isHidden = false;
      hidden.decrementAndGet();
      hasShown = true;
    }
  }

  public Stream<Request.Extent> contentOf(Logged entry) {
    return segments.extentsOf(entry);
  }

  /** Makes everything so far outlast a power loss. */
  public void sync() {
    segments.sync();
  }

  /** Whether each entry up to this one has been applied or refused. */
  public boolean hasSent(long through) {
    synchronized (lock) {
      return onTheirWay.isEmpty() || onTheirWay.firstKey() > renumbered(through);
    }
  }

  /**
   * A rewrite renumbers entries. This bound still covers all that were at or below {@code through}.
   */
  @GuardedBy("lock")
  long renumbered(long through) {
    return through == 0 ? 0 : Math.max(through, rewritten);
  }

  /** The number of the last entry on its way that passes the test, or 0. */
  @GuardedBy("lock")
  public long lastOnItsWay(Predicate<Logged> test) {
    for (Logged entry : onTheirWay.descendingMap().values()) {
      if (test.test(entry)) {
        return entry.sequence;
      }
    }
    return 0;
  }

  /** The sequence number of the latest entry. */
  public long last() {
    synchronized (lock) {
      return last;
    }
  }

  /**
   * Completes when each entry up to this one has been applied or refused. It hurries the sender.
   */
  public CompletableFuture<Void> whenSent(long through) {
    synchronized (lock) {
      CompletableFuture<Void> done = waiters.add(through);
      wakeWaiters();
      lock.notifyAll();
      return done;
    }
  }

  boolean hasUnanswered() {
    synchronized (lock) {
      return answered < batch;
    }
  }

  @GuardedBy("lock")
  boolean isAwaited() {
    return !waiters.isEmpty();
  }

  @GuardedBy("lock")
  boolean isUrgent() {
    return !waiters.isEmpty() || onTheirWay.size() >= Batch.MOST_CHANGES;
  }

  /** The number of the last batch that has been answered. */
  @GuardedBy("lock")
  long answered() {
    return answered;
  }

  /** The last batch whose answer every live entry has taken into account. */
  @GuardedBy("lock")
  long known() {
    return live.isEmpty() ? answered : live.firstEntry().getValue().known;
  }

  /** One number for both keys of one file. */
  public long canonical(long key) {
    synchronized (lock) {
      return ids.getOrDefault(key, key);
    }
  }

  /** A key for a file that no program has made. Programs' keys come from the clock, far above. */
  long newKey() {
    return Change.FIRST_LOCAL_KEY + ThreadLocalRandom.current().nextLong(1L << 48);
  }

  /** Durably sets sequence numbers aside for {@link #exchange}, and returns the first. */
  @GuardedBy("lock")
  long reserve(int count) {
    long first = last + 1;
    last += count;
    try {
      writeCheckpoint();
    } catch (FsException e) {
      last -= count;
      throw e;
    }
    segments.sync();
    return first;
  }

  /** Puts entries that are on the disk in place of the last ones. */
  @GuardedBy("lock")
  void exchange(List<Logged> old, List<Logged> fresh) {
    rewritten = last;
    fresh.forEach(this::add);
    old.forEach(this::end);
    checkpointIfPossible();
    wakeWaiters();
  }

  /** For a change that is not logged: the refusal of content that is to succeed its victim. */
  public @Nullable FsException refusalOfSuccessor(Change change) {
    synchronized (lock) {
      Successors refused = new Successors();
      live.values().stream().filter(it -> it.refusal != null).forEach(it -> refused.add(it.change));
      return refused.areNeededBy(formerNames.addTo(change)) ? firstRefusal() : null;
    }
  }

  @GuardedBy("lock")
  FsException firstRefusal() {
    return live.values().stream()
        .filter(entry -> !entry.onlyWaits)
        .map(entry -> entry.refusal)
        .filter(Objects::nonNull)
        .findFirst()
        .orElseGet(() -> new FsException(Errno.EIO, "an earlier change was refused"));
  }

  /** From here on the batch may have been applied. The sender must sync before it sends. */
  @GuardedBy("lock")
  void freeze(Batch next) {
    next.entries().forEach(entry -> move(entry, Logged.Stage.SENDING));
    batch = next.number();
    try {
      writeCheckpoint();
    } catch (FsException e) {
      next.entries().forEach(entry -> move(entry, Logged.Stage.UNSENT));
      batch = answered;
      throw e;
    }
  }

  /** Takes back the unanswered batch, which the server is known not to have begun. */
  @GuardedBy("lock")
  void thaw() {
    unsendBatch();
    batch = answered;
    checkpointIfPossible();
  }

  @GuardedBy("lock")
  private void unsendBatch() {
    live.values().stream()
        .filter(Logged::isBeingSent)
        .toList()
        .forEach(it -> move(it, Logged.Stage.UNSENT));
  }

  /** The id under which the server knows the journal; 0 until something has been logged. */
  long id() {
    synchronized (lock) {
      return branch != 0 ? branch : segments.id();
    }
  }

  /** Goes on under a new id, without these entries. That counts as one batch, which is answered. */
  @GuardedBy("lock")
  void branch(long id, List<Logged> done, List<Reply.Settled> files) {
    done.forEach(this::end);
    unsendBatch();
    branch = id;
    batch = answered + 1;
    finishBatch(files);
  }

  /** Ends entries that undo each other, and so need no batch. */
  @GuardedBy("lock")
  void endUnsent(List<Logged> entries) {
    entries.forEach(this::end);
    checkpointIfPossible();
    wakeWaiters();
  }

  /** Ends the batch, whose entries have each been ended, refused or stranded. */
  @GuardedBy("lock")
  void finishBatch(List<Reply.Settled> files) {
    answered = batch;
    for (Reply.Settled file : files) {
      if (Change.isLocalKey(file.key()) && file.id() != 0) {
        ids.put(file.key(), file.id());
        formerNames.settled(file.key(), file.id());
      }
    }
    if (!ids.isEmpty()) {
      Set<Long> used = new HashSet<>();
      for (Logged entry : live.values()) {
        Change change = entry.change;
        Collections.addAll(
            used,
            entry.key(),
            change.replaced().key(),
            change.place().directory(),
            change.to().directory());
      }
      ids.keySet().retainAll(used);
    }
    checkpointIfPossible();
    wakeWaiters();
  }

  // Without it the next process goes by the last one. It repeats an answered batch, which the
  // server does not apply again.
  @GuardedBy("lock")
  private void checkpointIfPossible() {
    try {
      writeCheckpoint();
    } catch (FsException e) {
      LOG.debug("cannot write the journal: {}", e.getMessage());
    }
  }

  @GuardedBy("lock")
  void end(Logged entry) {
    onTheirWay.remove(entry.sequence);
    live.remove(entry.sequence);
    weight -= entry.weight;
    drained = onTheirWay.isEmpty();
    checkpoints.noteEnded(entry);
    hidden.addAndGet(entry.isHidden ? -1 : 0);
    entry.effects.forEach(Logged.Effect::end);
  }

  @GuardedBy("lock")
  void refuse(Logged entry, FsException cause, boolean onlyWaits) {
    entry.refusal = cause;
    entry.onlyWaits = onlyWaits;
    move(entry, Logged.Stage.REFUSED);
    entry.effects.forEach(effect -> effect.refused(cause));
  }

  @GuardedBy("lock")
  void move(Logged entry, Logged.Stage stage) {
    entry.stage = stage;
    if (entry.isOnItsWay()) {
      onTheirWay.put(entry.sequence, entry);
    } else {
      onTheirWay.remove(entry.sequence);
    }
    drained = onTheirWay.isEmpty();
  }

  /** Has the refused entries sent again. Returns whether there are any. */
  @GuardedBy("lock")
  boolean retryRefused() {
    List<Logged> refused =
        live.values().stream().filter(entry -> entry.stage == Logged.Stage.REFUSED).toList();
    refused.forEach(entry -> move(entry, Logged.Stage.UNSENT));
    lock.notifyAll();
    return !refused.isEmpty();
  }

  @GuardedBy("lock")
  void wakeWaiters() {

    waiters.wake(this::hasSent);
  }

  @GuardedBy("lock")
  void writeCheckpoint() {
    List<Line.Alias> aliases = new ArrayList<>();
    ids.forEach((key, id) -> aliases.add(new Line.Alias(key, id)));
    if (branch != 0) {
      aliases.add(new Line.Alias(Line.Alias.JOURNAL, branch));
    }
    checkpoints.write(batch, last, live.values(), aliases);
  }

  /** Deletes the files if nothing is pending. Returns the journal's id if it did, and else 0. */
  @GuardedBy("lock")
  long deleteIfEmpty() {
    long id = live.isEmpty() ? id() : 0;
    if (id != 0) {
      startAfresh();
    }
    return id;
  }

  // Files without a checkpoint must count from the start, or their reader sees a gap.
  @GuardedBy("lock")
  private void startAfresh() {
    checkpoints.startFrom(null);
    branch = 0;
    last = 0;
    rewritten = 0;
    batch = 0;
    answered = 0;

    segments.deleteAll();
    superseded.take();
  }
}
