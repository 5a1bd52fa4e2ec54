package dev.larder.proxy;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.PinShortfall;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.conflicts.MountConflicts;
import dev.larder.proxy.files.CacheUse;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.fuse.Device;
import dev.larder.proxy.fuse.FuseMount;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.metadata.NameStore;
import dev.larder.proxy.remote.BandwidthLimit;
import dev.larder.proxy.remote.Connector;
import dev.larder.proxy.remote.Dialer;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A running mount. */
public final class Mount implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(Mount.class);
  private static final long SAVE_NAMES_SECONDS = 30;

  private final MountConfig config;
  private final Duration trustedFor;
  private final CacheDir directory;
  private final Dialer dialer;
  private final Connector connector;
  private final Remote remote;
  private final FileCache cache;
  private final NameStore names;
  private final Device device = new Device();
  private final Filesystem fs;
  private final KeptItems keptItems;
  private final MountConflicts conflicts;
  private final List<Held> chores = new ArrayList<>();
  private final CacheTakeover takeover;
  private Optional<String> cacheNews = Optional.empty();
  private Reply.@Nullable Welcome savedWelcome;
  private @Nullable FuseMount fuse;
  private String mountId = "";
  private boolean closed;
  private long secondsWithoutPins;

  private Mount(MountConfig config, Dialer dialer, Duration trustedFor) {
    this.trustedFor = trustedFor;
    this.config = config;
    this.dialer = dialer;
    long session = new SecureRandom().nextLong();
    directory = new CacheDir(config.cacheDir(), session);
    connector =
        new Connector(
            config.servers(),
            dialer.expecting(this::knownExport),
            config.timeout(),
            session,
            directory.predecessor(),
            this::checkExport);
    remote = new Remote(connector);
    cache = new FileCache(directory, config.cacheSize(), config.evictByFrequency());
    Metadata metadata = new Metadata(remote, !config.failWhenOffline(), trustedFor);
    names = new NameStore(metadata, cache);
    takeover = new CacheTakeover(directory, remote, metadata);
    Options options =
        new Options(
            config.readOnly(),
            config.validateAlways(),
            config.isolate(),
            config.writeThrough(),
            config.followAppends());
    fs = new Filesystem(remote, metadata, cache, device, options, this::welcome);
    keptItems = new KeptItems(fs.kept, fs.writeBack, remote);
    conflicts = new MountConflicts(remote, fs, config.mountPoint());
  }

  /** Returns when the mount is usable. Throws {@link SetupException}. */
  public static Mount start(MountConfig config) {

    String source = String.join(",", config.servers().stream().map(Endpoint::toString).toList());
    return start(config, Writing.AT_CLOSE, () -> new Dialer(config.key()), source);
  }

  /**
   * Starts a mount through a dialer of the caller's, as for ssh or a subdirectory.
   *
   * @param source what the mount table shows
   */
  public static Mount start(
      MountConfig config, Writing writing, Supplier<Dialer> dialers, String source) {
    return start(config, writing, dialers, source, Duration.ZERO);
  }

  /** {@code trustedFor} is how long the server's word is used where it gives no lease. */
  public static Mount start(
      MountConfig config,
      Writing writing,
      Supplier<Dialer> dialers,
      String source,
      Duration trustedFor) {
    Preflight.checkArchitecture();
    // Binding libfuse and starting TLS each take a while, and neither needs the other.
    CompletableFuture<Dialer> dialer = inBackground(dialers);
    Preflight.checkLibfuse();
    Preflight.checkDevice();
    Preflight.prepareMountPoint(config.mountPoint());
    CompletableFuture<FuseMount> fuse = inBackground(FuseMount::new);
    Mount mount = new Mount(config, result(dialer), trustedFor);
    try {
      mount.connect(writing);
      mount.attach(result(fuse), source);
      return mount;
    } catch (RuntimeException e) {
      mount.remote.close();
      mount.directory.close();
      throw e instanceof FsException error
          ? new SetupException(SetupException.Kind.INPUT, "cannot mount: " + error.getMessage())
          : e;
    }
  }

  private static <T> CompletableFuture<T> inBackground(Supplier<T> work) {
    return CompletableFuture.supplyAsync(work, task -> Threads.start("start", task));
  }

  private static <T> T result(CompletableFuture<T> work) {
    try {
      return work.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof SetupException setup ? setup : e;
    }
  }

  private void connect(Writing writing) {
    if (writing == Writing.OFFLINE) {
      fs.writeBack.requestOffline(() -> names.save(welcome(), true));
    } else if (writing == Writing.BACK) {
      fs.writeBack.request();
    } else if (directory.hasJournal()) {
      remote.askForWriteBack();
    }
    savedWelcome = config.offline() ? NameStore.savedWelcome(directory).orElse(null) : null;
    if (savedWelcome != null) {

      names.load();
    }
    connector.start(fs);
    if (savedWelcome == null) {
      try {
        connector.awaitFirstLink();
      } catch (SetupException e) {
        throw config.offline() && e.kind() == SetupException.Kind.UNREACHABLE
            ? new SetupException(
                e.kind(), "the cache has nothing to start offline from, and " + e.getMessage())
            : e;
      }
      cacheNews = takeover.claimFor(welcome(), config.adoptCache());
      cacheNews.ifPresent(LOG::info);
    }
    if (writing == Writing.OFFLINE || directory.hasJournal()) {
      names.load();
    }
    fs.start();
    fs.kept.finishPublishes();
  }

  private List<Long> knownExport() {
    Reply.Welcome latest = connector.welcome();
    return latest != null
        ? List.of(latest.export())
        : directory.contents().export().stream().boxed().toList();
  }

  // Only the first server may decide whose cache this is: later ones must be of the same export.
  private void checkExport(long export) {
    if (connector.welcome() == null && savedWelcome == null) {
      directory.refuseOthersWork(export);
    } else if (export != welcome().export()) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          connector.server()
              + " serves another export than the mounted one, or that one has moved: serve the"
              + " mounted one there again, or unmount and mount again without --offline");
    }
  }

  private Reply.Welcome welcome() {
    Reply.Welcome latest = connector.welcome();
    return latest != null ? latest : requireNonNull(savedWelcome);
  }

  private void attach(FuseMount prepared, String source) {
    prepared.mount(config.mountPoint(), source, config.fuseOptions(), isReadOnly(), device, fs);
    fuse = prepared;
    MountTable.byId()
        .forEach(
            (id, entry) -> {
              if (entry.mountPoint().equals(config.mountPoint())) {
                mountId = id;
                fs.processes().setMount(id, entry.device());
                FuseMount.widenReadAhead(entry.device());
              }
            });
    chores.add(Threads.every(500, "pins", fs.warmer::refreshPins));
    chores.add(Threads.every(500, "releases", remote::tellAgain));
    chores.add(Threads.every(200, "locks", fs.locks::giveBackIdle));
    if (fs.writeBack.isRequested()) {
      chores.add(Threads.every(1000, "delegations", fs.writeBack::probe));
    }
    chores.add(Threads.every(1000, "publishes", fs.kept::finishPublishes));
    chores.add(Threads.every(1000, "conflicts", fs.writeBack.conflicts::refresh));
    if (fs.writeBack.mayWorkOffline()) {
      chores.add(Threads.every(200, "offline", fs.writeBack::followServer));
    }
    chores.add(Threads.every(1000, "names", this::saveNames));
  }

  /** From now on, has file watchers hear of what others change. A read-only mount cannot. */
  public void reportEvents() {
    if (!isReadOnly()) {
      fs.watchers.start(requireNonNull(fuse).replays());
    }
  }

  /** Holds events back, which would keep the mount busy, until this thread closes the result. */
  public Held pauseEvents() {
    return fs.watchers.pause();
  }

  private void saveNames() {
    if (fs.writeBack.mayWorkOffline() || !fs.warmer.pins().isEmpty()) {
      names.saveIfDue(welcome());
    } else if (++secondsWithoutPins % SAVE_NAMES_SECONDS == 0) {
      names.save(welcome());
    }
  }

  /** What became of a cache that was another export's when the mount started. */
  public Optional<String> cacheNews() {
    return cacheNews;
  }

  /** The build of the server that answered last. Those that do not name theirs are 0.1.0. */
  public Optional<String> serverVersion() {
    return dialer
        .lastServer()
        .map(server -> server.version().isEmpty() ? "0.1.0" : server.version());
  }

  /** Why the mount is not connected, once an attempt has failed. */
  public Optional<SetupException> problem() {
    return remote.problem();
  }

  /** Why the mounted directory gets no leases, if the connected server says so. */
  public Optional<String> whyNoLeases() {
    return remote.whyNoLeases();
  }

  public Duration trustedFor() {
    return trustedFor;
  }

  /** Whether its flag or its key forbids all changes. */
  public boolean isReadOnly() {
    return config.readOnly() || welcome().readOnly();
  }

  public WriteBackStatus writeBack() {
    Backlog.Figures figures = fs.writeBack.backlog.figures(Long.MAX_VALUE);
    return new WriteBackStatus(
        fs.writeBack.isRequested(),
        fs.writeBack.obstacle(),
        figures.changes(),
        figures.bytes(),
        figures.files(),
        Duration.ofNanos(figures.changes() == 0 ? 0 : Math.max(0, Posix.now() - figures.since())),
        fs.writeBack.backlog.refused().stream()
            .filter(item -> !item.onlyWaits())
            .map(item -> new WriteBackStatus.Remark(item.path(), item.reason()))
            .toList(),
        conflicts.describeOwn(WriteBackStatus.Remark::new));
  }

  /**
   * Sends what is pending, also what the server has refused before, and returns when it has all
   * that was pending at the call. Throws an {@link FsException} that names the cause if the server
   * is unreachable or still refuses something. It then catches up with direct edits in the export.
   * The progress counts changes as files.
   */
  public void sync(Progress progress) {
    sendPending(progress);
    fs.catchUpWithExport();
  }

  /** Returns when there is a connection, or throws the cause. */
  public void awaitServer() {
    remote.awaitReturn();
  }

  /** The first half of {@link #sync}, which also waits for the closes that are under way. */
  public void sendClosed(Progress progress) {
    awaitPublishes();
    sendPending(progress);
  }

  private void sendPending(Progress progress) {
    fs.writeBack.syncAll(progress::update);
    fs.locks.giveBackAll();
    conflicts.attend();
  }

  /** The second half of {@link #sync}, which also waits for a server that is away. */
  public void catchUp() {
    remote.awaitReturn();
    fs.catchUpWithExport();
    // If the link has gone meanwhile, the kernel keeps what it has until the next one.
    remote.awaitReturn();
  }

  public ServerHistory history() {
    return new ServerHistory(remote, fs.writeBack);
  }

  /** What {@link #sync} would send, in order. */
  public List<PendingChange> pending() {
    return fs.writeBack.inventory.changes().stream().map(PendingChange::of).toList();
  }

  public void awaitUnmounted() {
    requireNonNull(fuse).awaitUnmounted(Long.MAX_VALUE);
  }

  /** Waits for the publishes that are under way. A silent server ends them with the timeout. */
  public void awaitPublishes() {
    while (fs.counters().uploads.get() > 0) {
      Threads.sleep(10);
    }
  }

  public MountStatus status() {
    Counters counters = fs.counters();
    int open = remote.countConflicts() + fs.writeBack.conflicts.list().size();
    return new MountStatus(
        config.mountPoint(),
        connector.server(),
        remote.isConnected(),
        remote.roundTrip(),
        connector.requests(),
        connector.traffic().sent(),
        connector.traffic().received(),
        cache.usedBytes(),
        cache.limit(),
        cache.pinnedBytes(),
        cache.files(),
        counters.hits.sum(),
        counters.misses.sum(),
        counters.bytesSaved.sum(),
        counters.downloads.get(),
        counters.uploads.get(),
        counters.unsent.get()
            - fs.kept.inOpenViews()
            + (int) fs.writeBack.backlog.figures(Long.MAX_VALUE).files(),
        fs.kept.list().size() + fs.writeBack.backlog.items().size(),
        open);
  }

  public void prefetch(RemotePath path, Progress progress) {
    fs.catchUpWithExport();
    fs.warmer.prefetch(path, progress::update);
  }

  /** Returns when the files are cached. Refuses, with the sizes, what cannot fit. */
  public void pin(RemotePath path, Progress progress) {
    pin(PinnedPath.whole(path), progress);
  }

  /** Returns when the files and their names would outlast a power loss. */
  public void pin(PinnedPath pin, Progress progress) {
    fs.catchUpWithExport();
    fs.warmer.pin(pin, progress::update);
    names.save(welcome(), true);
    FsException failure = names.failure().orElse(null);
    if (failure != null) {
      throw new FsException(
          failure.errno(),
          pin.path() + " is pinned, but not for an offline start: " + failure.getMessage());
    }
  }

  /** The pins with what they leave out. */
  public List<PinnedPath> pinsWithRules() {
    return fs.warmer.pins();
  }

  public PinShortfall pinShortfall() {
    PinShortfall files = fs.warmer.shortfall();
    return names
        .failure()
        .filter(failure -> files.reason().isEmpty() && !pins().isEmpty())
        .map(failure -> new PinShortfall(0, 0, String.valueOf(failure.getMessage())))
        .orElse(files);
  }

  public void unpin(RemotePath path) {
    fs.warmer.unpin(path);
  }

  public List<RemotePath> pins() {
    return fs.warmer.pinnedPaths();
  }

  public CacheUse useOf(PinnedPath pin) {
    return fs.warmer.useOf(pin);
  }

  public CacheUse useOf(RemotePath path) {
    return fs.warmer.useOf(path);
  }

  /** Returns the bytes freed. Open and pinned files stay. */
  public long evict(RemotePath path) {
    return fs.warmer.evict(path);
  }

  public BandwidthLimit bandwidthLimit() {
    return dialer.limit();
  }

  public void limitBandwidth(BandwidthLimit limit) {
    dialer.limitTo(limit);
  }

  /**
   * Has {@code fsync} on a mount that writes back return once this machine's disk has the change.
   */
  public void syncLocally() {
    fs.writeBack.syncLocally();
  }

  /** Internal: what {@code larder resolve} works with. */
  public MountConflicts conflicts() {
    return conflicts;
  }

  /** Has conflict copies moved out of the tree if {@code aside}, and reports each new conflict. */
  public synchronized void attendToConflicts(boolean aside, Consumer<RemotePath> listener) {
    chores.add(conflicts.watch(aside, listener));
  }

  /** Conflicts are left out while the server is unreachable. */
  public List<KeptItem> kept() {
    return keptItems.list();
  }

  /** Writes a kept item's content to a file, which must not be in the mount. */
  public void export(String id, Path file) {
    Consumer<Fd> content = keptItems.contentOf(id);
    try (Fd target = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
      content.accept(target);
    }
  }

  public void discard(String id) {
    keptItems.discard(id);
  }

  /** Unmounts if need be, lets publishes finish, and keeps what is still open for writing. */
  @Override
  public synchronized void close() {
    if (closed) {
      return;
    }
    closed = true;
    FuseMount mounted = requireNonNull(fuse);
    fs.watchers.close();
    // By id, because another mount may have taken the path since.
    if (!mounted.awaitUnmounted(0) && MountTable.byId().containsKey(mountId)) {
      FuseMount.detach(config.mountPoint());
    }
    mounted.awaitUnmounted(200);
    for (int tries = 0; tries < 100 && mounted.isBusy(); tries++) {
      Threads.sleep(5);
    }
    awaitPublishes();
    fs.writeBack.close();
    conflicts.attend();
    try {
      fs.keepOpenWork();
      names.save(welcome(), fs.writeBack.mayWorkOffline());
    } catch (FsException e) {
      LOG.warn("while unmounting: {}", e.getMessage());
    }
    remote.close();
    chores.forEach(Held::close);
    cache.close();
    // The cache stays locked until the process ends, since open files may still be using it.
  }
}
