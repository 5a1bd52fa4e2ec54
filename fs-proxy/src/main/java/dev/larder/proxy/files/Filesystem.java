package dev.larder.proxy.files;

import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.commit.Committer;
import dev.larder.proxy.files.commit.Parts;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.InodeExtras;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.files.kernel.AbsentNames;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.Invalidator;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelListings;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.kernel.ReplayedNames;
import dev.larder.proxy.files.lock.LockRequests;
import dev.larder.proxy.files.open.DeferredCreates;
import dev.larder.proxy.files.open.TreeFetcher;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.watch.FileWatchers;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.metadata.ExtrasFetcher;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Events;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The filesystem's parts, wired together, and its side of the connection's events. */
public final class Filesystem implements Events {
  private static final Logger LOG = LoggerFactory.getLogger(Filesystem.class);

  public final Tree tree;
  public final Names names;
  public final Attributes attributes;
  public final Permissions permissions;
  public final Opener opener;
  public final OpenFiles files;
  public final FileCopies copies;
  public final Locks locks;
  public final Warmer warmer;
  public final KeptWork kept;
  public final WriteBack writeBack;
  public final FileWatchers watchers;

  private final Metadata metadata;
  private final FileCache cache;
  private final Supplier<Reply.Welcome> server;
  private final Owners owners;
  private final Processes processes = new Processes();
  private final Counters counters = new Counters();
  private final InodeTable inodes;
  private final KernelInodes nodes;
  private final Invalidator invalidator;
  private final AbsentNames absentNames;
  private final KernelListings listings;
  private final Views views;
  private final DeferredCreates creates;
  private final LockRequests lockRequests;
  private final Remote remote;

  /** Whether the link that is being resumed leaves the locks until the journal has been sent. */
  private boolean locksWait;

  /** {@code server} gives the latest greeting of a server. */
  public Filesystem(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      Kernel kernel,
      Options options,
      Supplier<Reply.Welcome> server) {
    this.metadata = metadata;
    this.cache = cache;
    this.server = server;
    this.remote = remote;
    owners = new Owners(server);
    WriteAccess access = new WriteAccess(options.readOnly(), server);

    inodes = new InodeTable(metadata, cache);
    DeferredFiles deferred = new DeferredFiles(inodes, remote);
    ViewTable viewTable = new ViewTable(inodes, deferred);

    KernelWiring wiring =
        new KernelWiring(
            remote, metadata, cache, inodes, deferred, viewTable, kernel, processes, options);
    nodes = wiring.nodes;
    permissions = new Permissions(nodes, owners);
    invalidator = wiring.invalidator;
    absentNames = wiring.absentNames;
    listings = wiring.listings;
    Handles handles = wiring.handles;
    KernelAttrs attrs = wiring.attrs;
    KernelPages pages = wiring.pages;
    ViewWiring open =
        new ViewWiring(
            remote, metadata, cache, inodes, deferred, viewTable, handles, pages, counters, access,
            options);
    views = open.views;
    creates = open.creates;
    writeBack = open.writeBack;
    lockRequests = open.lockRequests;
    locks = open.locks;
    ServedPages servedPages = new ServedPages(cache.directory(), remote.workers());

    files =
        new OpenFiles(
            handles, pages, views, servedPages, processes.descriptors, writeBack, options);
    copies = new FileCopies(remote, handles, views, files);
    ReadVersions reads = new ReadVersions(inodes, handles);
    opener =
        new Opener(
            metadata,
            inodes,
            nodes,
            pages,
            wiring.boundFiles,
            handles,
            views,
            open.opener,
            open.readAhead,
            files,
            access,
            reads,
            writeBack::mayWorkOffline,
            options);
    tree = new Tree(remote, metadata, inodes, wiring, open.readAhead, options);
    Parts parts =
        new Parts(
            remote,
            metadata,
            cache,
            inodes,
            new InodeExtras(remote, inodes, metadata),
            deferred,
            wiring.names,
            views,
            creates,
            writeBack);
    Committer committer = new Committer(parts);
    views.logContentTo(committer);
    Creator creator =
        new Creator(parts, committer, wiring, open.opener, tree, opener, owners, options);
    names = new Names(parts, committer, wiring, creator, access, reads);
    attributes =
        new Attributes(
            parts, committer, nodes, attrs, tree, open.refresher, owners, access, options);
    warmer = newWarmer(remote, open, pages);
    kept = new KeptWork(remote, cache, open.downloads, views);
    watchers = newWatchers(deferred, wiring.replayedNames);
  }

  private FileWatchers newWatchers(DeferredFiles deferred, ReplayedNames replayed) {
    return new FileWatchers(
        inodes,
        deferred,
        metadata,
        remote,
        nodes,
        replayed,
        processes.inotifies,
        () -> owners.uid(Posix.getuid()));
  }

  private Warmer newWarmer(Remote remote, ViewWiring open, KernelPages pages) {
    TreeWalker walker = new TreeWalker(remote, metadata, open.listings, this::root);
    TreeFetcher fetcher =
        new TreeFetcher(remote, cache, inodes, views, open.opener, open.smallFiles);
    return new Warmer(
        remote,
        metadata,
        cache,
        inodes,
        pages,
        views,
        walker,
        fetcher,
        new ExtrasFetcher(remote, metadata, this::root));
  }

  /** Loads the cache and finds the root. Call it once the export is known. */
  public void start() {
    cache.load(warmer.loadPins());
    inodes.start();
    remote.whenLost(null, this::dropListingsAndAbsences);
    writeBack.start(root().id());
    nodes.addRoot(metadata.attr(root().id(), this::root).attr());
  }

  private Ref root() {
    return new Ref(server.get().root(), RemotePath.ROOT);
  }

  /** The room that programs can write to. */
  public Reply.Space space() {
    return writeBack.room.limit(tree.space());
  }

  public Owners owners() {
    return owners;
  }

  public Processes processes() {
    return processes;
  }

  public Counters counters() {
    return counters;
  }

  /** Returns when programs see all that was done directly in the export before the call. */
  public void catchUpWithExport() {
    remote.catchUp();
    if (metadata.trustsUnleased()) {
      metadata.endTrust();
      inodes.endAllLeases();
    }
    settle();
  }

  /** Reports each publish that has made a conflict, with the version that it began from. */
  public void whenReplacedUnseen(BiConsumer<Request.Op, Optional<byte[]>> listener) {
    views.drafts.whenReplacedUnseen(listener);
  }

  /** Secures the changes of files that are still open, for when the mount ends. */
  public void keepOpenWork() {
    views.awaitLateReleases();
    views.retainAll().forEach(View::keepIfIdle);
  }

  @Override
  public void learn(Facts facts, long sequence, List<Long> forgotten, boolean isNotice) {
    synchronized (inodes.lock) {
      watchers.beforeLearning(facts, isNotice);
      inodes.learn(facts, sequence, forgotten, isNotice);
    }
    creates.leasesEnded(forgotten, sequence);
  }

  @Override
  public void settle() {
    absentNames.dropContested();
    invalidator.settle();
  }

  @Override
  public void recall(long directory, long sequence) {
    creates.recall(directory, sequence);
    writeBack.recall(directory, sequence, lockRequests::giveBackUnguarded);
  }

  // Without a link, a listing or an absent name is worth a moment's wait for the next.
  private void dropListingsAndAbsences() {
    absentNames.dropAll();
    listings.dropAll();
  }

  @Override
  public void resume(Link link) {
    remote.whenLost(link, this::dropListingsAndAbsences);
    watchers.beforeResuming();
    inodes.endAllLeases();
    writeBack.resume(link);
    locksWait = !lockRequests.resume(link, writeBack::hasUnsent);
    creates.resume(link);
    for (View view : views.peekAll()) {
      try {
        view.download().renewal().ifPresent(link::call);
      } catch (FsException e) {
        LOG.debug("cannot hold a version again: {}", e.getMessage());
      }
    }
    settle();
  }

  @Override
  public CompletableFuture<?> catchUp(Link link) {
    CompletableFuture<Void> sent = writeBack.whenCaughtUp(link);
    return locksWait
        ? sent.whenCompleteAsync(
            (done, failure) -> lockRequests.releaseUncertain(), remote.workers())
        : sent;
  }
}
