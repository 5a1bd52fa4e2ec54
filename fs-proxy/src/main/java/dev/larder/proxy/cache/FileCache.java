package dev.larder.proxy.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The copies, and the budget that they share with everything else in the cache's directory.
 *
 * <p>Each file has at most one copy in the index: the newest. A copy that is not in the index goes
 * when its last user releases it. A copy's lock comes before the cache's, never after.
 */
public final class FileCache implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(FileCache.class);

  /** A smaller cache would be all bookkeeping, so it counts as none. */
  private static final long SMALLEST = 256 * 1024;

  /** With no cache, writes wait for their upload in this much memory. */
  private static final long MEMORY_BYTES = 32 << 20;

  /** Parked copies are known to the eviction by numbers from here on, which no file has. */
  private static final long PARKED = 1L << 52;

  private static final int OPENS_PER_LOOK = 16;

  /** Guesses may evict one part in so many of the cache. */
  private static final int GUESS_SHARE = 8;

  public final NoteFiles notes;

  private final CacheDir directory;
  private final boolean enabled;
  private final long limit;

  @GuardedBy("this")
  private final Index index;

  @GuardedBy("this")
  private final Eviction eviction;

  @GuardedBy("this")
  private final Guesses guesses;

  private final LateWrites lateWrites = new LateWrites();

  /** Concurrent, so that {@link #peek} need not wait for the disk. */
  private final Map<Long, Copy> newest = new ConcurrentHashMap<>();

  @GuardedBy("this")
  private final Budget budget;

  private final AtomicLong nextId = new AtomicLong(Posix.now() / 1000);

  @GuardedBy("this")
  private Set<Long> pinned = Set.of();

  @GuardedBy("this")
  private long opens;

  @GuardedBy("this")
  private long lastClosed;

  @GuardedBy("this")
  private long lastWarning;

  public FileCache(CacheDir directory, long size, boolean byFrequency) {
    this.directory = directory;
    enabled = size >= SMALLEST;
    limit = enabled ? size : MEMORY_BYTES;
    index = new Index(directory.file(CacheDir.INDEX));
    notes = new NoteFiles(directory);
    budget = new Budget(limit, index, notes);
    eviction = byFrequency ? new Eviction.ByFrequency(limit) : new Eviction();
    guesses = new Guesses(limit / GUESS_SHARE, Posix::uptimeMillis);
  }

  /** Reads what an earlier process left, and evicts down to the limit. */
  public synchronized void load(Set<Long> pinnedFiles) {
    pinned = pinnedFiles;
    Set<Long> files = new HashSet<>(Disk.listIds(directory.file(CacheDir.DATA), ""));
    List<Long> work = directory.workIds();
    Stream.concat(files.stream(), work.stream())
        .forEach(id -> nextId.accumulateAndGet(id, Math::max));
    for (Index.Entry entry : enabled ? index.load() : List.<Index.Entry>of()) {
      nextId.accumulateAndGet(entry.copy(), Math::max);
      if (files.remove(entry.copy())
          || (entry.stored().isEmpty() && !work.contains(entry.copy()))) {
        Copy copy = Copy.from(this, entry);
        // Blocks may have been added after the last record.
        long onDisk = entry.missing().isEmpty() ? 0 : CacheDir.bytesOf(directory.data(copy.id));
        long expected = copy.chargeFor(new Ranges(), entry.size());
        setCharge(copy, expected);
        if (onDisk > expected) {
          delete(copy);
        } else {
          promote(copy, entry.file());
          becomeIdle(copy);
        }
      }
    }
    files.forEach(id -> Disk.delete(directory.data(id)));
    directory.noteIds().stream().filter(id -> !work.contains(id)).forEach(this::discardWork);
    for (long id : work) {
      countWork(id);
    }
    for (String name :
        List.of(
            CacheDir.NAMES, CacheDir.EXTRAS, CacheDir.PINS, CacheDir.IDENTITIES, CacheDir.INDEX)) {
      if (!enabled) {
        Disk.delete(directory.file(name));
      } else if (!name.equals(CacheDir.INDEX)) {
        count(directory.file(name));
      }
    }
    budget.directoryBytes = directory.directoryBytes();
    makeRoom(0);
  }

  /** Has a task that uses the disk run on another thread, and before the cache is closed. */
  public void writeLater(Runnable task) {
    lateWrites.add(task);
  }

  public boolean isEnabled() {
    return enabled;
  }

  public CacheDir directory() {
    return directory;
  }

  /** The file's newest copy, which the caller must release; or null. */
  public synchronized @Nullable Copy acquire(long file) {
    Copy copy = newest.get(file);
    if (copy != null) {
      copy.users++;
      leaveIdle(copy);
      if (copy.isGuess) {
        copy.isGuess = false;
        guesses.noteUse();
      }
    }
    return copy;
  }

  /** A look at the file's newest copy, which may be evicted at any moment. */
  public @Nullable Copy peek(long file) {
    return newest.get(file);
  }

  /** A look at the newest copies that have at least this much stored. */
  public List<Copy> peekLarger(long bytes) {
    return newest.values().stream().filter(copy -> copy.storedBytes() >= bytes).toList();
  }

  /** Whether the caller is the copy's only user, and so may change it. */
  public synchronized boolean isSoleUser(Copy copy) {
    return copy.users == 1;
  }

  /** A new, empty copy that is not in the index. The caller must release it. */
  public Copy create(long file) {
    Copy copy = new Copy(this, newCopyId(), file, Version.NONE, 0);
    copy.users = 1;
    return copy;
  }

  /** Opens work that an earlier process left. Releasing it leaves it there. */
  public Copy openWork(long id, long file, Version base, Ranges absent) {
    Copy copy = new Copy(this, id, file, base, 0);
    copy.users = 1;
    copy.recover(absent);
    return copy;
  }

  /** Makes the copy the file's newest. */
  public synchronized void promote(Copy copy, long file) {
    newest.remove(copy.indexedAs, copy);
    copy.indexedAs = file;
    Copy older = newest.put(file, copy);
    if (older != null && older.users == 0) {
      delete(older);
    }
  }

  /** Makes a copy that came in a batch its file's newest, unless the file is open by now. */
  public synchronized void offer(Copy copy, long file, Urgency urgency) {
    Copy older = newest.get(file);
    if (older == null || older.users == 0) {
      copy.isGuess = urgency == Urgency.GUESS;
      promote(copy, file);
    }
  }

  public boolean isGuess(long file) {
    Copy copy = peek(file);
    return copy != null && copy.isGuess;
  }

  /** Has a file that was fetched ahead count as used. */
  public void keepGuess(long file) {
    Copy copy = isGuess(file) ? acquire(file) : null;
    if (copy != null) {
      release(copy, false);
    }
  }

  /** How many bytes one walk may have ahead of it. */
  public synchronized long roomForGuesses() {
    long room = Math.min(limit / GUESS_SHARE, reservableBytes());
    return enabled ? Math.max(0, room / 2) : 0;
  }

  /** Ends one use. Work that was not published stays on disk, unless {@code discardWork}. */
  public void release(Copy copy, boolean discardWork) {
    synchronized (copy) {
      boolean work = copy.isWork();
      boolean reusable = enabled && !work && copy.version().stamp() > 0;
      synchronized (this) {
        if (!reusable) {
          newest.remove(copy.indexedAs, copy);
        }
        if (--copy.users > 0) {
          return;
        }
        copy.closeFile();
        if (work) {
          setCharge(copy, 0);
          countWork(copy.id);
          if (discardWork) {
            discardWork(copy.id);
          }
        } else if (!copy.equals(newest.get(copy.indexedAs))) {
          delete(copy);
        } else {
          setCharge(copy, copy.chargeFor(new Ranges(), copy.size()));
          record(copy);
          becomeIdle(copy);
          makeRoom(0);
        }
      }
    }
  }

  /**
   * Notes that a file's content is the same under a newer stamp, as after a rename or a chmod. It
   * waits for no lock that is held while the disk is used.
   */
  public void restamp(long file, Version version) {
    Copy copy = peek(file);
    if (copy != null && copy.restamp(version)) {
      writeLater(() -> recordIfIdle(copy));
    }
  }

  private void recordIfIdle(Copy copy) {
    synchronized (copy) {
      synchronized (this) {
        if (copy.users == 0 && copy.equals(newest.get(copy.indexedAs)) && !copy.isRecorded()) {
          record(copy);
          makeRoom(0);
        }
      }
    }
  }

  /** Has the index describe a clean, whole copy, even one in use. Returns false for any other. */
  boolean recordIfWhole(Copy copy) {
    synchronized (copy) {
      boolean isWhole = !copy.isWork() && copy.version().stamp() > 0 && copy.isComplete();
      if (isWhole && !copy.isRecorded()) {
        synchronized (this) {
          record(copy);
          makeRoom(0);
        }
      }
      return isWhole;
    }
  }

  /** Drops a file's copy, unless it is in use. */
  public synchronized long evictIfIdle(long file) {
    Copy copy = newest.get(file);
    return copy != null && copy.users == 0 ? evict(file) : 0;
  }

  /** Drops a file's copy, now or when it is closed. Returns the bytes that this frees now. */
  public synchronized long evict(long file) {
    Copy copy = newest.remove(file);
    if (copy == null || copy.users > 0) {
      return 0;
    }
    long freed = copy.charge;
    delete(copy);
    return freed;
  }

  public synchronized boolean isPinned(long file) {
    return pinned.contains(file);
  }

  public synchronized void setPinned(Set<Long> files) {
    Set<Long> changed = new HashSet<>(pinned);
    changed.addAll(files);
    pinned = Set.copyOf(files);
    for (long file : changed) {
      Copy copy = newest.get(file);
      if (copy != null && copy.users == 0) {
        leaveIdle(copy);
        becomeIdle(copy);
      }
    }
    makeRoom(0);
  }

  /** Writes one of the cache's own files, within the budget. Returns false if there is no room. */
  public boolean store(String name, byte[] content, boolean durable) {
    Path file = directory.file(name);
    long bytes = Blocks.wholePages(content.length) + Blocks.PAGE;
    if (!reserve(bytes, Urgency.READ)) {
      return false;
    }
    try {
      Disk.replace(file, content, durable);
      return true;
    } finally {
      recount(file, bytes);
    }
  }

  /** Takes room for one of the cache's own files to grow. Returns false if there is none. */
  public synchronized boolean reserve(long bytes, Urgency urgency) {
    if (!enabled || !hasRoom(bytes, urgency)) {
      return false;
    }
    budget.charged += bytes;
    return true;
  }

  /** How much a writer could {@link #reserve} now. */
  public synchronized long reservableBytes() {
    return budget.obtainable(Urgency.WRITE);
  }

  /** Gives back reserved room, and counts the file as it is now. */
  public synchronized void recount(Path file, long reserved) {
    budget.charged -= reserved;
    count(file);
  }

  public synchronized void discardWork(long id) {
    Disk.delete(directory.work(id));
    discardNote(id);
  }

  /** The work's file has left {@code work/}. */
  synchronized void discardNote(long id) {
    notes.delete(id);
    budget.count(directory.work(id), 0);
    budget.count(directory.note(id), 0);
  }

  /** Frees some room after the disk itself turned out to be full. Returns whether it could. */
  public synchronized boolean relieveDisk() {
    long before = budget.charged;
    for (Copy victim = victim();
        victim != null && before - budget.charged < Budget.LARGEST_MARGIN;
        victim = victim()) {
      delete(victim);
    }
    return budget.charged < before;
  }

  /** The error for a write that finds no room. */
  public synchronized FsException full() {
    String message = "the cache is full of open, unsent or pinned files: raise --cache-size";
    if (Posix.uptimeMillis() - lastWarning > 10_000) {
      lastWarning = Posix.uptimeMillis();
      LOG.warn(message);
    }
    return new FsException(Errno.ENOSPC, message);
  }

  public synchronized long usedBytes() {
    return enabled ? budget.used() - Budget.SLACK : 0;
  }

  /** The most that pinned files may take. */
  public synchronized long pinnableBytes() {
    return enabled ? budget.forCopies() : 0;
  }

  public synchronized long pinnedBytes() {
    return pinned.stream().map(newest::get).filter(Objects::nonNull).mapToLong(c -> c.charge).sum();
  }

  public synchronized long freeBytes() {
    return enabled ? Math.max(0, budget.free()) : 0;
  }

  public long limit() {
    return enabled ? limit : 0;
  }

  public synchronized int files() {
    return newest.size();
  }

  /** Changes a copy's share of the budget. Returns false if it cannot grow so far. */
  synchronized boolean resize(Copy copy, long charge, Urgency urgency) {
    if (charge > copy.charge && !hasRoom(charge - copy.charge, urgency)) {
      return false;
    }
    setCharge(copy, charge);
    return true;
  }

  synchronized void setCharge(Copy copy, long charge) {
    budget.charged += charge - copy.charge;
    copy.charge = charge;
  }

  long newCopyId() {
    return nextId.incrementAndGet();
  }

  /** Ends the only use of a copy that is not in the index, but keeps it until it is evicted. */
  void park(Copy copy) {
    copy.closeFile();
    synchronized (this) {
      copy.users = 0;
      copy.indexedAs = PARKED + copy.id;
      becomeIdle(copy);
      makeRoom(0);
    }
  }

  /** Takes a parked copy into use again. Returns false if it has been evicted. */
  synchronized boolean unpark(Copy copy) {
    if (!leaveIdle(copy)) {
      return false;
    }
    eviction.forget(copy);
    copy.users = 1;
    return true;
  }

  /** Makes a copy its file's newest, if the other still is. */
  synchronized void promoteInPlaceOf(Copy other, Copy copy) {
    if (other.equals(newest.get(other.indexedAs))) {
      promote(copy, other.indexedAs);
    }
  }

  synchronized void withdrawRecord(Copy copy) {
    index.append(copy.id, Optional.of(Index.Entry.withdrawn(copy.id)));
    makeRoom(0);
  }

  /** Opening a copy's file may have made it, so the directories are measured now and then. */
  synchronized void noteFileOpened() {
    if (++opens % OPENS_PER_LOOK == 0) {
      budget.directoryBytes = directory.directoryBytes();
      makeRoom(0);
    }
  }

  @GuardedBy("this")
  private boolean hasRoom(long bytes, Urgency urgency) {

    return (enabled || (urgency != Urgency.READ && urgency != Urgency.GUESS))
        && bytes <= budget.obtainable(urgency)
        && makeRoom(bytes);
  }

  @GuardedBy("this")
  private @Nullable Copy victim() {
    Eviction others = eviction;
    return guesses.victim(others::victim);
  }

  @GuardedBy("this")
  private boolean makeRoom(long bytes) {
    while (budget.used() + bytes > limit) {
      Copy victim = victim();
      if (victim == null) {
        return false;
      }
      delete(victim);
    }
    return true;
  }

  @GuardedBy("this")
  private void record(Copy copy) {
    assert Thread.holdsLock(copy) : "or the record and the order may disagree";
    if (!copy.isRecorded()) {
      index.append(copy.id, Optional.of(copy.entry()));
    } else if (lastClosed != copy.id) {
      index.append(copy.id, Optional.empty());
    }
    lastClosed = copy.id;
    if (index.isBloated(newest.size(), budget.charged)) {
      Set<Long> live = new HashSet<>();
      newest.values().forEach(each -> live.add(each.id));
      index.compact(live::contains, !pinned.isEmpty());
    }
  }

  @GuardedBy("this")
  private void becomeIdle(Copy copy) {
    if (!pinned.contains(copy.indexedAs)) {
      budget.evictable += copy.charge;
      if (copy.isGuess) {
        guesses.add(copy);
      } else {
        eviction.add(copy);
      }
    }
  }

  @GuardedBy("this")
  private boolean leaveIdle(Copy copy) {
    boolean wasIdle = copy.isGuess ? guesses.withdraw(copy) : eviction.withdraw(copy);
    if (wasIdle) {
      budget.evictable -= copy.charge;
    }
    return wasIdle;
  }

  @GuardedBy("this")
  private void delete(Copy copy) {
    leaveIdle(copy);
    eviction.forget(copy);
    newest.remove(copy.indexedAs, copy);
    setCharge(copy, 0);
    Disk.delete(directory.data(copy.id));
  }

  @GuardedBy("this")
  private void countWork(long id) {
    count(directory.work(id));
    count(directory.note(id));
  }

  @GuardedBy("this")
  private void count(Path file) {
    budget.count(file, enabled ? CacheDir.bytesOf(file) : 0);
  }

  @Override
  public void close() {
    lateWrites.finish();
    notes.close();
    synchronized (this) {
      index.close();
    }
  }
}
