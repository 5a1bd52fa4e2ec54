package dev.larder.proxy.metadata;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Epoch;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The newest facts about each file and name. They are served while their lease holds, or while the
 * server is unreachable; otherwise the server is asked.
 *
 * <p>This object's monitor is never held while the server is asked.
 */
public final class Metadata {
  /** Hears of each fact that is the newest, under the monitor. */
  public interface Listener {
    void attr(Attr attr, long sequence);

    void entry(long directory, Name name, long id, boolean isNotice);

    void forgotten(long id);
  }

  private record Heard(Attr attr, long sequence) {}

  private static final int MOST_ATTRS = Integer.getInteger("larder.cachedNames", 240_000);
  private static final int MOST_NAMES = MOST_ATTRS / 3 * 4;

  /** After so many single lookups in a large directory, listing it is cheaper. */
  private static final int MISSES_BEFORE_LISTING = 32;

  private static final long LARGEST_LISTED_UNASKED = 8 << 20;

  private final Remote remote;
  private final boolean servesOffline;
  private final Trust trust;
  private final PinnableCache<Heard> attrs;
  private final PinnableCache<Directory> directories;
  private final Set<Long> pinned = ConcurrentHashMap.newKeySet();
  private final Extras extras = new Extras(pinned::contains);

  // Directories with a listing under way are kept here too, safe from eviction.
  @GuardedBy("this")
  private final Map<Long, Directory> loading = new HashMap<>();

  @GuardedBy("this")
  private final Map<Long, CompletableFuture<List<Listed>>> listings = new HashMap<>();

  /** The sequence number of the newest fact that was evicted. */
  private final AtomicLong floor = new AtomicLong();

  @GuardedBy("this")
  private long changes;

  @GuardedBy("this")
  private ChangeWatch watch = new ChangeWatch();

  public Metadata(Remote remote, boolean servesOffline) {
    this(remote, servesOffline, Duration.ZERO);
  }

  /** Facts without a lease are used for {@code trustedFor} after they have arrived. */
  public Metadata(Remote remote, boolean servesOffline, Duration trustedFor) {
    trust = new Trust(trustedFor);
    this.remote = remote;
    this.servesOffline = servesOffline;
    attrs =
        new PinnableCache<>(
            pinned::contains,
            Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumSize(MOST_ATTRS)
                .<Long, Heard>evictionListener(
                    (id, heard, cause) -> raiseFloor(requireNonNull(heard).sequence))
                .build());
    directories =
        new PinnableCache<>(
            pinned::contains,
            Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumWeight(MOST_NAMES)
                .<Long, Directory>weigher((id, directory) -> 4 + directory.weighed)
                .evictionListener(
                    (id, directory, cause) -> raiseFloor(requireNonNull(directory).newest))
                .build());
  }

  public Extras extras() {
    return extras;
  }

  /** Keeps what is known of a file or directory, now or later, from being evicted. */
  public synchronized void pin(long id) {
    if (pinned.add(id)) {
      refile(id);
    }
  }

  /** Ends the pins of all others. */
  public synchronized void pinOnly(Set<Long> ids) {
    for (long id : pinned.stream().filter(each -> !ids.contains(each)).toList()) {
      pinned.remove(id);
      refile(id);
    }
  }

  @GuardedBy("this")
  private void refile(long id) {
    attrs.refile(id);
    directories.refile(id);
    extras.refile(id);
    changes++;
  }

  boolean isPinned(long id) {
    return pinned.contains(id);
  }

  boolean hasPins() {
    return !pinned.isEmpty();
  }

  private void raiseFloor(long sequence) {
    floor.accumulateAndGet(sequence, Math::max);
  }

  public synchronized void learn(
      Facts facts, long sequence, List<Long> forgotten, boolean isNotice, Listener listener) {
    if (trust.isOn()) {
      trust.arrived(sequence, remote.clock().millis());
      trust.endAt(forgotten.isEmpty() ? floor.get() : sequence);
    }
    Map<Long, Integer> types = new HashMap<>();
    for (Attr attr : facts.attrs()) {
      types.put(attr.id(), attr.mode() & Mode.TYPE);
      Heard old = attrs.get(attr.id());
      if (old == null || old.sequence <= sequence) {
        boolean sure = old != null || sequence >= floor.get();
        attrs.put(
            attr.id(), new Heard(sure ? attr : attr.withVersion(attr.version(), false), sequence));
        if (old == null || old.attr.version().stamp() != attr.version().stamp()) {
          changes++;
          watch.fileChanged(attr.id());
        }
        listener.attr(attr, sequence);
      }
    }
    for (Facts.Entry entry : facts.entries()) {
      Directory directory = directory(entry.directory());
      int type = types.getOrDefault(entry.id(), 0);
      Directory.Entry old = directory.get(entry.name());
      if (directory.learn(entry.name(), entry.id(), type, sequence, entry.leased())) {
        if (old == null || old.id() != entry.id()) {
          watch.nameChanged(entry.directory(), entry.name());
        }
        reweigh(entry.directory(), directory);
        listener.entry(entry.directory(), entry.name(), entry.id(), isNotice);
      }
    }
    for (long id : forgotten) {
      Heard old = attrs.get(id);
      if (old == null) {
        raiseFloor(sequence);
      } else if (old.sequence < sequence) {
        attrs.put(id, new Heard(old.attr.withVersion(old.attr.version(), false), sequence));
      }
      directory(id).distrust(sequence);
      watch.forgotten(id);
      listener.forgotten(id);
    }
  }

  /** The last attributes heard, however old. */
  public synchronized @Nullable Known peek(long id) {
    Heard heard = attrs.get(id);
    return heard == null
        ? null
        : new Known(heard.attr, heard.sequence, validMillis(heard.sequence, heard.attr.leased()));
  }

  /** The id last heard for the name: 0 if it was absent, -1 if nothing is known. */
  public synchronized long peekEntry(long directory, Name name) {
    Directory.Entry entry = entry(directory, name);
    return entry == null ? -1 : entry.id();
  }

  /** Whether the file was last described along with this name, as one that has moved away is. */
  public synchronized boolean wasDescribedWith(long id, long directory, Name name) {
    Heard file = attrs.get(id);
    Directory.Entry entry = entry(directory, name);
    return file == null || entry == null || file.sequence == entry.sequence();
  }

  /** For how long the name can be relied on to lead to this file; 0 if it cannot. */
  public synchronized long entryValidMillis(long directory, Name name, long id) {
    Directory.Entry entry = entry(directory, name);
    return entry == null || entry.id() != id ? 0 : validMillis(entry.sequence(), entry.leased());
  }

  /** Whether the server is unreachable, and old facts may stand in for it. */
  public boolean isOffline() {
    return servesOffline && remote.isOffline();
  }

  /** The file's current attributes. */
  public Known attr(long id, Supplier<Ref> ref) {
    Known known = peek(id);
    if (known != null && known.validMillis() > 0) {
      return known;
    }
    return orOffline(known, () -> fetchAttr(ref.get()));
  }

  /** Asks the server, whatever is known. */
  public Known fetchAttr(Ref ref) {
    Answer<Reply.Found> answer = remote.call(new Request.GetAttr(ref));
    return newest(
        answer.reply().facts().attr(answer.reply().id()).orElseThrow(Metadata::incomplete),
        answer.sequence());
  }

  /** These attributes, or newer ones that have been learned since. */
  public Known newest(Attr attr, long sequence) {
    Known known = peek(attr.id());
    return known != null && known.sequence() >= sequence ? known : new Known(attr, sequence, 0);
  }

  /** The file that has this name now. */
  public Optional<Known> lookup(long directory, Supplier<Ref> ref, Name name) {
    Supplier<Optional<Known>> fetch = () -> fetchEntry(directory, ref, name);
    Known known;
    boolean heard;
    synchronized (this) {
      Directory.Entry entry = entry(directory, name);
      known = entry == null || entry.id() == 0 ? null : peek(entry.id());
      heard = entry != null && (entry.id() == 0 || known != null);
      if (entry != null
          && heard
          && validMillis(entry.sequence(), entry.leased()) > 0
          && (known == null || known.validMillis() > 0)) {
        return Optional.ofNullable(known);
      }
    }
    return heard ? orOffline(Optional.ofNullable(known), fetch) : fetch.get();
  }

  /** Asks the server which file has the name, whatever is known. */
  public Optional<Known> fetchEntry(long id, Supplier<Ref> ref, Name name) {
    boolean mayList;
    synchronized (this) {
      Directory directory = directory(id);
      mayList = !isListingValid(directory);
      Known self = peek(id);
      if (mayList
          && ++directory.misses % MISSES_BEFORE_LISTING == 0
          && self != null
          && (self.attr().leased() || trust.isOn())
          && self.attr().size() <= LARGEST_LISTED_UNASKED) {
        Threads.letRun(listLater(id, ref));
      }
    }
    Directory before = directoryNow(id);
    Answer<Reply.Listing> answer = remote.call(new Request.Lookup(ref.get(), name, mayList));
    Facts facts = answer.reply().facts();
    if (answer.reply().next() == Reply.Listing.END) {
      synchronized (this) {
        // Unless it was evicted meanwhile, with some of these names in it.
        if (before.equals(directories.get(id))) {
          before.completeAt(answer.sequence(), isLeased(facts, id));
        }
      }
    }
    return facts.named(id, name).map(attr -> newest(attr, answer.sequence()));
  }

  /** The directory's names now. */
  public List<Listed> list(long id, Supplier<Ref> ref) {
    List<Listed> last;
    CompletableFuture<List<Listed>> running;
    synchronized (this) {
      Directory directory = directories.get(id);
      last = directory == null || directory.listed == Directory.NEVER ? null : directory.names();
      if (last != null && directory != null && isListingValid(directory)) {
        return last;
      }
      running = listings.get(id);
    }
    if (running != null) {
      // It may have begun before this call, so its result counts only through its lease.
      remote.await(running.exceptionally(failure -> List.of()));
      return list(id, ref);
    }
    return orOffline(last, () -> fetchListing(id, ref));
  }

  /** Lists a directory in the background, unless that is done or under way. */
  public synchronized CompletableFuture<List<Listed>> listLater(long id, Supplier<Ref> ref) {
    Directory directory = directory(id);
    if (isListingValid(directory)) {
      return CompletableFuture.completedFuture(directory.names());
    }
    return listings.computeIfAbsent(
        id,
        unused ->
            CompletableFuture.supplyAsync(
                () -> {
                  try {
                    return fetchListing(id, ref);
                  } finally {
                    synchronized (this) {
                      listings.remove(id);
                    }
                  }
                },
                remote.workers()));
  }

  /** The names last heard, however old. */
  public synchronized List<Listed> peekListing(long id) {
    Directory directory = directories.get(id);
    return directory == null ? List.of() : directory.names();
  }

  public synchronized boolean isListed(long id) {
    Directory directory = directories.get(id);
    return directory != null && isListingValid(directory);
  }

  /** Whether all of the directory's names have been heard, however long ago. */
  public synchronized boolean wasListed(long id) {
    Directory directory = directories.get(id);
    return directory != null && directory.listed != Directory.NEVER;
  }

  /** Whether the server reports changes of the directory's names, or its listing is trusted. */
  public synchronized boolean isEntered(long id) {
    Directory directory = directories.get(id);
    return directory != null
        && ((directory.entered != Directory.NEVER && remote.validMillis(directory.entered) > 0)
            || isListingValid(directory));
  }

  private List<Listed> fetchListing(long id, Supplier<Ref> ref) {
    Directory directory;
    synchronized (this) {
      directory = directory(id);
      loading.put(id, directory);
      directory.loaders++;
    }
    try {
      Answer<Reply.Listing> first = remote.call(new Request.ListDirectory(ref.get(), 0));
      for (Answer<Reply.Listing> page = first; page.reply().next() != Reply.Listing.END; ) {
        page = remote.call(new Request.ListDirectory(ref.get(), page.reply().next()));
        if (Epoch.of(page.sequence()) != Epoch.of(first.sequence())) {
          // Another link, perhaps to another server: the earlier pages have no lease.
          first = remote.call(new Request.ListDirectory(ref.get(), 0));
          page = first;
        }
      }
      synchronized (this) {
        directory.completeAt(first.sequence(), isLeased(first.reply().facts(), id));
        changes++;
        return directory.names();
      }
    } finally {
      synchronized (this) {
        if (--directory.loaders == 0) {
          loading.remove(id);
        }
      }
    }
  }

  /** Notes that a directory which this mount has just made is empty. */
  public synchronized void startEmpty(long id, long sequence) {
    directory(id).completeAt(sequence, true);
  }

  /** Notes that these facts, which have been learned, have all the names of these directories. */
  public synchronized void completeListings(List<Long> ids, Facts facts, long sequence) {
    Set<Long> whole = new HashSet<>(ids);
    for (Facts.Entry fact : facts.entries()) {
      // It may have been evicted meanwhile, with some of these names in it.
      if (!fact.leased() || entry(fact.directory(), fact.name()) == null) {
        whole.remove(fact.directory());
      }
    }
    whole.forEach(id -> directory(id).completeAt(sequence, true));
    changes += whole.size();
  }

  /**
   * Notes that these facts, which have been learned and have no lease, have all of a directory's
   * names.
   */
  public synchronized void completeUnleased(long id, Facts facts, long sequence) {
    if (facts.entries().stream().allMatch(fact -> peekEntry(id, fact.name()) >= 0)) {
      directory(id).completeAt(sequence, false);
      changes++;
    }
  }

  /** Whether facts without a lease are used for a while too. */
  public boolean trustsUnleased() {
    return trust.isOn();
  }

  /** Stops using the facts without a lease that have arrived so far. */
  public void endTrust() {
    trust.endAll();
  }

  /** Asks the server; but if it cannot be reached, what it last said will do. */
  public <T> T orOffline(@Nullable T last, Supplier<T> fetch) {
    if (last != null && isOffline()) {
      return last;
    }
    try {
      return fetch.get();
    } catch (FsException e) {
      if (last == null || !e.is(Errno.EHOSTDOWN) || !servesOffline) {
        throw e;
      }
      return last;
    }
  }

  /** Starts a watch, which takes the place of the last one. */
  public synchronized ChangeWatch newWatch() {
    watch = new ChangeWatch();
    return watch;
  }

  /** Grows whenever there is something new to save. */
  public synchronized long changes() {
    return changes;
  }

  /** A directory's facts, for {@link #restore}; or null if none is known. */
  synchronized NameStore.@Nullable Saved save(long id) {
    Directory directory = directories.get(id);
    Heard self = attrs.get(id);
    if (directory == null || self == null || self.attr.links() == 0) {
      return null;
    }
    boolean complete = directory.listed != Directory.NEVER;
    List<NameStore.Child> children = new ArrayList<>();
    for (Listed listed : directory.names()) {
      Heard child = attrs.get(listed.id());
      complete &= child != null;
      if (child != null) {
        children.add(new NameStore.Child(listed.name(), child.attr));
      }
    }
    return new NameStore.Saved(self.attr, complete, children);
  }

  /** Adds saved facts where there are none. They are older than any, and have no lease. */
  synchronized void restore(NameStore.Saved saved) {
    long id = saved.directory().id();
    attrs.putIfAbsent(id, new Heard(saved.directory(), 0));
    Directory directory = directory(id);
    for (NameStore.Child child : saved.children()) {
      Attr attr = child.attr();
      if (directory.learn(child.name(), attr.id(), attr.mode() & Mode.TYPE, 0, false)) {
        attrs.putIfAbsent(attr.id(), new Heard(attr, 0));
      }
    }
    if (saved.complete()) {
      directory.completeAt(0, false);
    }
    reweigh(id, directory);
  }

  private static boolean isLeased(Facts facts, long directory) {
    return facts.attr(directory).map(Attr::leased).orElse(false);
  }

  @GuardedBy("this")
  private boolean isListingValid(Directory directory) {
    return validMillis(directory.listed, directory.isListingLeased()) > 0;
  }

  private long validMillis(long sequence, boolean leased) {
    if (leased) {
      return remote.validMillis(sequence);
    }
    return trust.isOn()
        ? Math.min(
            remote.validMillis(sequence), trust.millisLeft(sequence, remote.clock().millis()))
        : 0;
  }

  @GuardedBy("this")
  private Directory.@Nullable Entry entry(long id, Name name) {
    Directory directory = directories.get(id);
    return directory == null ? null : directory.get(name);
  }

  private synchronized Directory directoryNow(long id) {
    return directory(id);
  }

  @GuardedBy("this")
  private Directory directory(long id) {
    Directory directory = loading.get(id);
    if (directory == null) {
      directory = directories.get(id);
    }
    if (directory == null) {
      directory = new Directory(floor.get());
      directories.put(id, directory);
    }
    return directory;
  }

  @GuardedBy("this")
  private void reweigh(long id, Directory directory) {
    if (Math.abs(directory.size() - directory.weighed) > directory.weighed / 8) {
      directory.weighed = directory.size();
      directories.put(id, directory);
    }
  }

  private static FsException incomplete() {
    return new FsException(Errno.EPROTO, "the server's reply lacks the attributes");
  }
}
