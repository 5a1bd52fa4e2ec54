package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Successors;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Optional;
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
 * <p>{@link #lock} guards it. Callers hold that too, so that deciding on a change, logging it and
 * showing its effect are one step. Nothing waits for the server while it is held.
 */
public final class Journal {
  private record Waiter(long through, CompletableFuture<Void> done) {}

  private static final Logger LOG = LoggerFactory.getLogger(Journal.class);
  private static final int MOST_ENTRIES = 65_536;
  private static final int MOST_OFFLINE_ENTRIES =
      Integer.getInteger("larder.offlineChanges", 4 * MOST_ENTRIES);

  public final Object lock = new Object();

  public final ConflictList conflicts;
  final Segments segments;
  final SupersededMarks superseded;
  final Rewriter rewriter = new Rewriter(this);

  /** By sequence number. */
  final NavigableMap<Long, Logged> live = new TreeMap<>();

  final FileCache cache;

  /** The live entries that are unsent or being sent. */
  private final NavigableMap<Long, Logged> onTheirWay = new TreeMap<>();

  private final List<Waiter> waiters = new ArrayList<>();
  private final FormerNames formerNames = new FormerNames();

  /** The ids that local keys have got, for as long as entries may use both. */
  private final Map<Long, Long> ids = new HashMap<>();

  /** Their lines are needed until a checkpoint says that they have ended. */
  private final List<Logged> ended = new ArrayList<>();

  /**
   * The id under which the server knows the journal, if that is not the one in its files; else 0.
   */
  private long branch;

  private Line.@Nullable Spot checkpoint;
  private long last;
  private long batch;
  private long answered;
  private long weight;
  private volatile boolean drained = true;

  /** Entries up to this one may have got other numbers, which are not above it. */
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
      checkpoint = found.checkpointSpot;
      if (checkpoint != null) {
        segments.retain(checkpoint);
      }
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

  /** The most content that one change may have. */
  public long largestPayload() {
    return Math.min(cache.limit() / 16, 256 << 20);
  }

  /** The entry that must have been sent before a change of this weight fits; 0 if it fits now. */
  public long blocker(long more) {
    synchronized (lock) {
      long excess = weight + more - cache.limit() / 4;
      long surplus = live.size() + 1L - MOST_ENTRIES;
      long through = 0;
      for (Iterator<Logged> all = live.values().iterator();
          (excess > 0 || surplus > 0) && all.hasNext();
          surplus--) {
        Logged entry = all.next();
        excess -= entry.weight;
        through = entry.sequence;
      }
      return through;
    }
  }

  /** Whether so much more weight fits while nothing can be sent. */
  public boolean hasRoomOffline(long more) {
    synchronized (lock) {
      return (more == 0 || more <= weightLeftOffline()) && entriesLeftOffline() > 0;
    }
  }

  /** A third of the cache stays free for compacting. */
  public long weightLeftOffline() {
    synchronized (lock) {
      return cache.limit() / 3 * 2 - weight;
    }
  }

  public long entriesLeftOffline() {
    synchronized (lock) {
      return (long) MOST_OFFLINE_ENTRIES - live.size();
    }
  }

  /** Whether it is large enough that compacting should not wait until it is sent or full. */
  boolean isLarge() {
    return weight > Math.min(cache.limit() / 32, 64 << 20) || live.size() > MOST_ENTRIES / 16;
  }

  public Payload newPayload(long bytes) {
    return new Payload(segments, bytes);
  }

  /**
   * Logs a change. Returns false, with nothing logged, if there is no room. The caller holds the
   * lock.
   *
   * @param endsFile whether the file that it removes or replaces has no name left
   * @param held the bytes of the cache that stay in use until it has been applied
   */
  public boolean append(
      Change change, boolean endsFile, @Nullable Payload payload, long held, Logged.Effect effect) {
    Line.Entry line =
        new Line.Entry(
            last + 1,
            answered,
            formerNames.noteAndAddTo(change),
            payload == null ? List.of() : List.copyOf(payload.pieces),
            endsFile);
    Line.Spot spot;
    try {
      spot = segments.append(Line.of(line));
    } catch (FsException e) {
      LOG.debug("cannot write the journal: {}", e.getMessage());
      spot = null;
    }
    if (spot == null) {
      return false;
    }
    Logged entry = new Logged(line, spot);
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

  /** The entries that programs do not see, in order. The caller holds the lock. */
  public List<Logged> hidden() {
    return live.values().stream().filter(entry -> entry.isHidden).toList();
  }

  /** Notes that an earlier process's entry shows now. The caller holds the lock. */
  public void show(Logged entry, Logged.Effect effect, long held) {
    entry.weight += held;
    weight += held;
    entry.effects.add(effect);
    entry.isHidden = false;
    hidden.decrementAndGet();
    hasShown = true;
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
  long renumbered(long through) {
    return through == 0 ? 0 : Math.max(through, rewritten);
  }

  /**
   * The number of the last entry on its way that passes the test, or 0. The caller holds the lock.
   */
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
      Waiter waiter = new Waiter(through, new CompletableFuture<>());
      waiters.add(waiter);
      wakeWaiters();
      lock.notifyAll();
      return waiter.done;
    }
  }

  // The rest is for the sender, which holds the lock.

  boolean hasUnanswered() {
    return answered < batch;
  }

  boolean isAwaited() {
    return !waiters.isEmpty();
  }

  boolean isUrgent() {
    return !waiters.isEmpty() || onTheirWay.size() >= Batch.MOST_CHANGES;
  }

  /** The number of the last batch that has been answered. */
  long answered() {
    return answered;
  }

  /** The last batch whose answer every live entry has taken into account. */
  long known() {
    return live.isEmpty() ? answered : live.firstEntry().getValue().known;
  }

  /** One number for both keys of one file. The caller holds the lock. */
  public long canonical(long key) {
    return ids.getOrDefault(key, key);
  }

  /** A key for a file that no program has made. Programs' keys come from the clock, far above. */
  long newKey() {
    return Change.FIRST_LOCAL_KEY + ThreadLocalRandom.current().nextLong(1L << 48);
  }

  /** Durably sets sequence numbers aside for {@link #exchange}, and returns the first. */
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

  FsException firstRefusal() {
    return live.values().stream()
        .filter(entry -> !entry.onlyWaits)
        .map(entry -> entry.refusal)
        .filter(Objects::nonNull)
        .findFirst()
        .orElseGet(() -> new FsException(Errno.EIO, "an earlier change was refused"));
  }

  /** From here on the batch may have been applied. The sender must sync before it sends. */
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

  /** The id under which the server knows the journal; 0 until something has been logged. */
  long id() {
    return branch != 0 ? branch : segments.id();
  }

  /** Goes on under a new id, without these entries. That counts as one batch, which is answered. */
  void branch(long id, List<Logged> done, List<Reply.Settled> files) {
    done.forEach(this::end);
    live.values().stream().filter(Logged::isBeingSent).forEach(it -> move(it, Logged.Stage.UNSENT));
    branch = id;
    batch = answered + 1;
    finishBatch(files);
  }

  /** Ends entries that undo each other, and so need no batch. */
  void endUnsent(List<Logged> entries) {
    entries.forEach(this::end);
    checkpointIfPossible();
    wakeWaiters();
  }

  /** Ends the batch, whose entries have each been ended, refused or stranded. */
  void finishBatch(List<Reply.Settled> files) {
    answered = batch;
    files.stream()
        .filter(file -> Change.isLocalKey(file.key()) && file.id() != 0)
        .forEach(
            file -> {
              ids.put(file.key(), file.id());
              formerNames.settled(file.key(), file.id());
            });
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
  private void checkpointIfPossible() {
    try {
      writeCheckpoint();
    } catch (FsException e) {
      LOG.debug("cannot write the journal: {}", e.getMessage());
    }
  }

  void end(Logged entry) {
    onTheirWay.remove(entry.sequence);
    live.remove(entry.sequence);
    weight -= entry.weight;
    drained = onTheirWay.isEmpty();
    ended.add(entry);
    hidden.addAndGet(entry.isHidden ? -1 : 0);
    entry.effects.forEach(Logged.Effect::end);
  }

  void refuse(Logged entry, FsException cause, boolean onlyWaits) {
    entry.refusal = cause;
    entry.onlyWaits = onlyWaits;
    move(entry, Logged.Stage.REFUSED);
    entry.effects.forEach(effect -> effect.refused(cause));
  }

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
  boolean retryRefused() {
    List<Logged> refused =
        live.values().stream().filter(entry -> entry.stage == Logged.Stage.REFUSED).toList();
    refused.forEach(entry -> move(entry, Logged.Stage.UNSENT));
    lock.notifyAll();
    return !refused.isEmpty();
  }

  /** Tells those who wait that nothing can be sent for now. */
  void failWaiters(FsException cause) {
    waiters.forEach(waiter -> waiter.done.completeExceptionally(cause));
    waiters.clear();
  }

  void wakeWaiters() {

    waiters.removeIf(
        waiter -> waiter.done.isDone() || (hasSent(waiter.through) && waiter.done.complete(null)));
  }

  void writeCheckpoint() {
    List<Line.Alias> aliases = new ArrayList<>();
    ids.forEach((key, id) -> aliases.add(new Line.Alias(key, id)));
    if (branch != 0) {
      aliases.add(new Line.Alias(Line.Alias.JOURNAL, branch));
    }
    Line.Checkpoint next =
        new Line.Checkpoint(batch, last, new Ranges(), new Ranges(), new Ranges(), aliases);
    for (Logged entry : live.values()) {
      next.live().add(entry.sequence, entry.sequence + 1);
      if (entry.stage == Logged.Stage.SENDING) {
        next.sending().add(entry.sequence, entry.sequence + 1);
      } else if (entry.stage == Logged.Stage.STRANDED) {
        next.stranded().add(entry.sequence, entry.sequence + 1);
      }
    }
    Line.Spot earlier = checkpoint;
    checkpoint = appendCheckpoint(next);
    if (earlier != null) {
      segments.release(earlier);
    }
    for (Logged entry : ended) {
      segments.release(entry.spot);
      entry.pieces.forEach(segments::release);
    }
    ended.clear();
  }

  // Nothing can be sent without it, so clean copies give way, and then the room that was set aside.
  private Line.Spot appendCheckpoint(Line.Checkpoint next) {
    while (true) {
      try {
        return requireNonNull(segments.append(Line.of(next)));
      } catch (FsException e) {
        if (!e.is(Errno.ENOSPC, Errno.EDQUOT)) {
          throw e;
        } else if (!cache.relieveDisk()) {
          return Optional.ofNullable(segments.appendToSpare(Line.of(next))).orElseThrow(() -> e);
        }
      }
    }
  }

  /** Deletes the files if nothing is pending. Returns the journal's id if it did, and else 0. */
  long deleteIfEmpty() {
    long id = live.isEmpty() ? id() : 0;
    if (id != 0) {
      startAfresh();
    }
    return id;
  }

  // Files without a checkpoint must count from the start, or their reader sees a gap.
  private void startAfresh() {
    checkpoint = null;
    branch = 0;
    last = 0;
    rewritten = 0;
    batch = 0;
    answered = 0;
    ended.clear();
    segments.deleteAll();
    superseded.take();
  }
}
