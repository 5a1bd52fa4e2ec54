package dev.larder.server;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.SpareFiles;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.ExportId;
import dev.larder.server.archive.Archive;
import dev.larder.server.archive.ArchiveStore;
import dev.larder.server.archive.SiblingArchives;
import dev.larder.server.batch.Batches;
import dev.larder.server.batch.Ledgers;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.export.RootDisks;
import dev.larder.server.export.SpillPlaces;
import dev.larder.server.export.Volume;
import dev.larder.server.lease.Announcer;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.IdleLeases;
import dev.larder.server.lease.Inotify;
import dev.larder.server.lease.Leases;
import dev.larder.server.lease.MountWatcher;
import dev.larder.server.lease.Observer;
import dev.larder.server.lease.Sequence;
import dev.larder.server.lease.Watcher;
import dev.larder.server.net.ConnectionLoop;
import dev.larder.server.net.Dispatcher;
import dev.larder.server.net.Greeter;
import dev.larder.server.net.Listener;
import dev.larder.server.ops.ConflictRequests;
import dev.larder.server.ops.ContentReads;
import dev.larder.server.ops.DelegationRequests;
import dev.larder.server.ops.DirectoryCheck;
import dev.larder.server.ops.FileCreator;
import dev.larder.server.ops.FileLocks;
import dev.larder.server.ops.HistoryRequests;
import dev.larder.server.ops.Holds;
import dev.larder.server.ops.Lookups;
import dev.larder.server.ops.MountRoots;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.ops.Namespace;
import dev.larder.server.ops.Overwriter;
import dev.larder.server.ops.Publisher;
import dev.larder.server.ops.SessionRequests;
import dev.larder.server.ops.SharedHome;
import dev.larder.server.ops.Subtrees;
import dev.larder.server.ops.TreeRestorer;
import dev.larder.server.ops.UnseenVersions;
import dev.larder.server.ops.Uploads;
import dev.larder.server.ops.WholeFiles;
import dev.larder.server.session.Session;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.session.Sessions;
import dev.larder.server.session.Visitors;
import dev.larder.server.stage.StageHost;
import dev.larder.server.stage.Staging;
import dev.larder.server.store.ClusterLocks;
import dev.larder.server.store.Conflicts;
import dev.larder.server.store.History;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.OwnerAccess;
import dev.larder.server.store.Receipts;
import dev.larder.server.store.Recovery;
import dev.larder.server.store.RestoredVersions;
import dev.larder.server.store.SiblingWork;
import dev.larder.server.store.Versions;
import dev.larder.server.support.Closer;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.Executor;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Builds a server's parts, gives each the others that it uses, and starts the periodic tasks. */
final class Wiring {
  /** What {@link Server} needs of the parts once they run. */
  record Running(
      Listener listener, ConnectionLoop loop, Held periodicTasks, Supplier<ServerStats> stats) {}

  private static final Logger LOG = LoggerFactory.getLogger(Wiring.class);
  private static final long DEADLINE_MILLIS = 50;

  private final ServerConfig config;
  private final Access access;
  private final Clock clock;
  private final Export export;
  private final StateDir state;

  /** Whether the state is on a disk of its own, whose room must not limit the export's. */
  private final boolean spills;

  private final SessionRegistry registry;
  private final Sessions sessions;
  private final Staging staging;
  private final Receipts receipts;
  private final IntentLog intents;
  private final History history;
  private final Versions versions;
  private final Conflicts conflicts;
  private final OwnerAccess ownerAccess;
  private final ArchiveStore archiveStore;
  private final Archive archive;
  private final NameWriter writer;
  private final Recovery recovery;
  private final InodeLocks inodeLocks;
  private final MappedWrites mappedWrites;
  private final DirectoryCheck directories;
  private final Leases leases;
  private final Delegations delegations;
  private final Observer observer;
  private final Announcer announcer;
  private final Holds holds;
  private final FileLocks locks;
  private final Publisher publisher;
  private final Overwriter overwriter;
  private final SharedHome sharedHome;
  private final Ledgers ledgers;
  private final Watcher watcher;
  private final MountRoots roots;

  /** Opens the export and the state, and recovers. What must be closed goes into {@code opened}. */
  Wiring(ServerConfig config, Access access, Clock clock, Closer opened) {
    this.access = access;
    this.config = config;
    this.clock = clock;
    boolean shared = config.sharedStorage();
    export = opened.add(new Export(config.export()));
    access.hidden().ifPresent(export::hide);
    Volume volume = export.volume();
    distrustCachesAsNeeded(volume);
    Optional<Path> home = access.hidden();
    Siblings siblings = home.isPresent() ? new Siblings(config.stateDir()) : Siblings.NONE;
    state = opened.add(new StateDir(config.stateDir(), shared, siblings));
    export.keepVolumeTagsIn(home.orElse(config.stateDir()).resolve("volumes"));
    export.keepNestedDisksIn(state.file("disks"));
    spills = allowSpills();
    registry = opened.add(new SessionRegistry(state, shared, clock));
    sessions = new Sessions(state, registry, clock);
    DescriptorBudget descriptors = new DescriptorBudget(Posix.descriptorLimit());
    // What a server on cluster storage has not synced may be lost whatever becomes of this machine.
    String boot = access.isOnlyWriter() ? UUID.randomUUID().toString() : Posix.bootId();
    StageHost host = new StageHost(boot, shared || access.isOnlyWriter());
    staging = opened.add(new Staging(state, descriptors, clock, host));

    receipts = new Receipts(state);
    intents =
        new IntentLog(
            state, shared, receipts, host.isInCluster() ? SpareFiles.NONE : state.spareFiles());
    history = new History(state, clusterLocks("holds", opened), registry);
    versions = new Versions(history);
    conflicts = new Conflicts(state);
    RestoredVersions restored = new RestoredVersions(state, versions, history);
    ownerAccess = new OwnerAccess(state, export, versions, restored);
    // Over ssh the mounts set the limits.
    archiveStore =
        opened.add(
            new ArchiveStore(
                config.stateDir(), shared, home.isPresent() ? null : config.history()));
    archive = new Archive(archiveStore, export);
    writer = new NameWriter(export, versions, archive);
    recovery = new Recovery(export, intents, receipts, history, restored, ownerAccess, conflicts);
    inodeLocks = new InodeLocks(clusterLocks("guards", opened), recovery);

    mappedWrites = new MappedWrites(versions, inodeLocks);
    directories = new DirectoryCheck(export, state, sessions);

    Inotify inotify = opened.add(new Inotify());
    leases = new Leases(inotify, !shared, access.isOnlyWriter() ? volume : null);
    Sequence sequence = new Sequence();
    delegations = new Delegations(leases, sessions, sequence);
    observer = new Observer(export, leases, delegations, sequence, inodeLocks, versions);
    announcer = new Announcer(observer, leases, delegations, sessions);

    holds = new Holds(versions, history, descriptors, clock);
    descriptors.whenShort(holds::dropOldestLapsed);
    locks = new FileLocks(export, registry, observer, descriptors, clock, shared, this::catchUp);
    FileCreator creator = new FileCreator(export, staging, versions, intents, inodeLocks, writer);
    sharedHome =
        new SharedHome(
            export,
            state,
            new SiblingWork(state, export, intents, receipts, conflicts, inodeLocks));
    ledgers = new Ledgers(state, sharedHome, boot);
    roots = new MountRoots(export, leases, delegations);
    overwriter = new Overwriter(export, archive, versions, receipts, intents, history, recovery);
    publisher =
        new Publisher(
            export,
            staging,
            versions,
            receipts,
            conflicts,
            inodeLocks,
            observer,
            announcer,
            mappedWrites,
            holds,
            creator,
            overwriter,
            ownerAccess);

    releaseWithSessions();

    // A server in a longer-lived process must not keep its mounts' locks and files.
    opened.add(locks);
    opened.add(holds);
    opened.<Held>add(() -> sessions.all().forEach(session -> session.root().close()));

    inodeLocks.recoverAll();
    watcher = opened.add(new Watcher(export, inotify, leases, announcer, sessions, mappedWrites));
  }

  private void releaseWithSessions() {
    sessions.whenEnded(leases::release);
    sessions.whenEnded(delegations::release);
    sessions.whenEnded(holds::releaseAll);
    sessions.whenEnded(locks::releaseAll);
    sessions.whenEnded(session -> staging.sessionEnded(session.id()));
    sessions.whenGone(staging::dropAll);
  }

  private void distrustCachesAsNeeded(Volume volume) {
    if (volume.isOnNetwork()) {
      Fd.distrustPageCache();
      if (!config.sharedStorage() && !access.isOnlyWriter()) {
        LOG.warn(
            "the export is on a network filesystem: no leases, so mounts ask on every use."
                + " If no other machine writes to it, use --failover");
      }
    }
    if (!access.isOnlyWriter()) {
      Stat.distrustCache();
    }
  }

  private boolean allowSpills() {
    boolean isApart =
        access.hidden().isPresent()
            || Disk.stat(config.stateDir()).orElseThrow().filesystem() != export.volume().device();
    if (!isApart || config.sharedStorage() || access.isOnlyWriter()) {
      return false;
    }
    state.reserve().refill();
    state.spills().allow(new SpillPlaces(export));
    export.hideSpills();
    return true;
  }

  Running listen(Executor workers) {
    if (access.isByLogin()) {
      watcher.rehearse();
    }
    SessionRequests sessionRequests =
        new SessionRequests(export, sessions, intents, conflicts, watcher);
    ConnectionLoop loop =
        new ConnectionLoop(dispatcher(sessionRequests, workers), sessionRequests::pulse, workers);
    Authenticator keys = new Authenticator(config.key(), new KeyRing(config.stateDir()), sessions);
    Greeter greeter;
    try (Item root = export.root()) {
      // Over ssh the root is the machine's, whose disk says nothing of the mounted directories.
      int disk = access.hidden().isPresent() ? 0 : RootDisks.numberOf(root, state);
      greeter =
          new Greeter(
              secret -> access.grant(keys, secret),
              directories,
              sessions,
              roots,
              sharedHome,
              ExportId.ofState(state.id(), disk) ^ root.shortId(),
              root.id());
    }
    registry.startWaiting();
    Listener.Service service = new Listener.Service(greeter, loop);
    Listener listener =
        new Listener(access.listen(config), access.tls(config), () -> service, workers, clock);

    Closer tasks = new Closer();
    tasks.add(
        every(DEADLINE_MILLIS, "deadlines", listener::dropUnauthenticated, sessions::expelLapsed));
    tasks.add(every(KeyRing.POLL_MILLIS, "keys", keys::expelRevoked));
    tasks.add(every(100, "mounts", new MountWatcher(export, leases, announcer, sessions)::poll));
    tasks.add(
        every(
            100, "leases", new IdleLeases(export, leases, delegations, observer, clock)::giveBack));
    Visitors visitors = tasks.add(new Visitors(config.stateDir(), sessions));
    tasks.add(whileInPlace(500, "visitors", visitors::update, keys::saveUses));
    tasks.add(every(500, "directories", export::closeIdleDirectories, directories::refresh));
    tasks.add(
        whileInPlace(
            500,
            "cleaning",
            export::measureSpace,
            () -> sessions.all().forEach(session -> roots.measure(session.root())),
            registry::prune,
            () -> staging.prune(registry::sessions),
            () -> sessions.forgetEnded(staging::has),
            holds::pruneLapsed,
            delegations::prune,
            () -> history.prune(intents::has, inodeLocks::write),
            inodeLocks::recoverAll,
            state.spills()::sweep,
            sharedHome::retry,
            this::recountConflicts));
    tasks.add(whileInPlace(500, "history", archiveStore::maintain));
    tasks.add(whileInPlace(300_000, "siblings", new SiblingArchives(state.siblings())::expire));
    tasks.add(whileInPlace(60_000, "retention", conflicts::prune, receipts::prune, ledgers::prune));
    if (spills) {
      tasks.add(whileInPlace(60_000, "reserve", state.reserve()::refill));
    }
    return new Running(listener, loop, tasks, () -> stats(listener, loop));
  }

  private Dispatcher dispatcher(SessionRequests sessionRequests, Executor workers) {
    return new Dispatcher(
        sessions,
        registry,
        directories,
        intents,
        roots,
        sharedHome,
        sessionRequests,
        new Lookups(export, observer, mappedWrites),
        new ContentReads(export, versions, history, inodeLocks, observer, mappedWrites, holds),
        new Subtrees(export, delegations, observer),
        new WholeFiles(export, versions, inodeLocks, mappedWrites, delegations),
        new Namespace(
            export,
            writer,
            versions,
            receipts,
            intents,
            inodeLocks,
            leases,
            delegations,
            observer,
            announcer,
            new UnseenVersions(versions, conflicts)),
        new Uploads(export, staging),
        publisher,
        locks,
        new ConflictRequests(conflicts, observer, inodeLocks, staging, archive),
        new DelegationRequests(export, registry, sessions, leases, delegations, observer),
        batches(workers),
        archive,
        new HistoryRequests(
            new TreeRestorer.Parts(
                export,
                archiveStore,
                state.spills(),
                writer,
                versions,
                inodeLocks,
                delegations,
                announcer),
            new SiblingArchives(state.siblings()),
            access.hidden().isPresent()));
  }

  private Batches batches(Executor workers) {
    return new Batches(
        ledgers,
        export,
        staging,
        versions,
        receipts,
        intents,
        inodeLocks,
        mappedWrites,
        overwriter,
        ownerAccess,
        writer,
        observer,
        announcer,
        delegations,
        workers);
  }

  private static Held every(long millis, String name, Runnable... steps) {
    return Threads.every(millis, name, () -> runEach(name, steps));
  }

  /** For tasks that delete files, which in a replaced state directory may be another server's. */
  private Held whileInPlace(long millis, String name, Runnable... steps) {
    return Threads.every(
        millis,
        name,
        () -> {
          if (directories.isWell()) {
            runEach(name, steps);
          }
        });
  }

  /** A step that fails does not keep the later ones from running. */
  private static void runEach(String name, Runnable... steps) {
    for (Runnable step : steps) {
      Threads.runLogged(name, step);
    }
  }

  private void catchUp(Session session) {
    watcher.catchUp(session);
  }

  private void recountConflicts() {
    if (config.sharedStorage()) {
      conflicts.recount();
    }
  }

  private ServerStats stats(Listener listener, ConnectionLoop loop) {
    return new ServerStats(
        sessions.all().size(),
        listener.connections(),
        loop.served(),
        listener.traffic().sent(),
        listener.traffic().received(),
        publisher.publishes(),
        listener.refused() + loop.refused(),
        leases.count(),
        locks.count(),
        staging.bytes(),
        conflicts.count());
  }

  private @Nullable ClusterLocks clusterLocks(String name, Closer opened) {
    return config.sharedStorage() ? opened.add(new ClusterLocks(state.file(name))) : null;
  }
}
