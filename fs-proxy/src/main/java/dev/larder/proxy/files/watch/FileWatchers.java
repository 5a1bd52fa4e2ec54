package dev.larder.proxy.files.watch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Unclosed;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.ReplayedNames;
import dev.larder.proxy.files.process.Inotifies;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.IntSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Wires this package, and hears for it what the mount learns. It does nothing until it is started.
 */
public final class FileWatchers implements InodeTable.Listener, Held {
  /** How long a call waits for a listing if it is only likely to be adding a watch. */
  private static final long LIKELY_MILLIS = 10;

  public final OwnCalls own;
  public final StandIns standIns;
  private final InodeTable table;
  private final Metadata metadata;
  private final Remote remote;
  private final KernelInodes nodes;
  private final ReplayedNames names;
  private final Inotifies inotifies;
  private final ShownFiles shown;
  private final Baseline baseline;
  private final LateCloses closes;
  private final EventSender sender;
  private final WatchedLeases leases;
  private final WatchFinder finder;
  private final Wakeup finding = new Wakeup();
  private volatile boolean isOn;

  /** {@code owner} gives the mounting user, in the server's ids. */
  public FileWatchers(
      InodeTable table,
      DeferredFiles deferred,
      Metadata metadata,
      Remote remote,
      KernelInodes nodes,
      ReplayedNames names,
      Inotifies inotifies,
      IntSupplier owner) {
    this.table = table;
    this.metadata = metadata;
    this.remote = remote;
    this.nodes = nodes;
    this.names = names;
    this.inotifies = inotifies;
    shown = new ShownFiles(table, deferred, metadata);
    baseline = new Baseline(table, shown);
    own = new OwnCalls(table.lock, nodes, shown, baseline);
    standIns = new StandIns(nodes, names, owner);
    closes = new LateCloses(table.lock, shown, remote);
    EventSender events = new EventSender(table.lock, baseline, shown, own, closes, remote);
    sender = events;
    Wakeup rounds = finding;
    leases =
        new WatchedLeases(
            table,
            metadata,
            remote,
            baseline,
            () -> {
              rounds.ring();
              events.wake();
            });
    finder = new WatchFinder(table.lock, nodes, baseline, leases, inotifies, rounds, events::wake);
  }

  public void start(ReplayCalls calls) {
    sender.start(new Replayer(table, names, standIns, calls));
    finder.start(metadata.trustsUnleased());
    isOn = true;
    table.listen(this);
    names.expectWatches(inode -> baseline.watchOn(inode) != null);
  }

  /** Sends no events until this thread closes the result. */
  public Held pause() {
    return sender.pause();
  }

  public boolean isOn() {
    return isOn;
  }

  /** Call it in one step with the learning of these facts, and first. */
  public void beforeLearning(Facts facts, boolean isNotice) {
    assert Thread.holdsLock(table.lock);
    // Once a lease has ended, a reply brings the news that a notice would have.
    boolean mayBeNews = isNotice || baseline.recent.hasUnsearchedLapse();
    if (!isOn || (!mayBeNews && baseline.watches().isEmpty())) {
      return;
    }
    Set<Long> changed = new HashSet<>();
    for (Attr attr : facts.attrs()) {
      long number = table.numberOf(attr.id());
      boolean isCloseDue = isNotice && closes.heard(number, Unclosed.is(attr));
      if (baseline.doubt(number) || isCloseDue) {
        sender.wake();
      }
      if (mayBeNews && isNews(attr)) {
        changed.add(attr.id());
        if (!baseline.isInWatchedDirectory(number)) {
          baseline.recent.noteFile(shown.withId(attr.id()));
          finder.searchSoon();
        }
      }
      if (mayBeNews && !isNotice && attr.isDirectory()) {
        beforeListing(attr);
      }
    }
    for (Facts.Entry fact : mayBeNews ? facts.entries() : List.<Facts.Entry>of()) {
      if (isNotice || metadata.peekEntry(fact.directory(), fact.name()) >= 0) {
        beforeName(fact, changed.contains(fact.id()));
      }
    }
  }

  // A listing does not say which names have gone, but a new ctime says that some may have.
  private void beforeListing(Attr attr) {
    Inode directory = table.find(attr.id());
    if (directory != null
        && baseline.watchOn(directory) == null
        && directory.attr().ctime() != attr.ctime()
        && baseline.recent.isFirstSinceLapse(directory)) {
      for (Name name : shown.namesIn(directory)) {
        DirEntry entry = new DirEntry(directory, name);
        baseline.recent.noteName(entry, shown.at(entry));
      }
      finder.searchSoon();
    }
  }

  /** Whether these attributes show a change that watchers might want, and that is not our own. */
  private boolean isNews(Attr attr) {
    Known known = metadata.peek(attr.id());
    Inode inode = table.find(attr.id());
    if (known == null || (inode != null && (inode.hasLoggedChanges() || own.isChanging(inode)))) {
      return false;
    }
    return attr.links() == 0 || !Difference.touches(known.attr(), attr, false).isEmpty();
  }

  private void beforeName(Facts.Entry fact, boolean hasFileChanged) {
    Inode directory = table.find(fact.directory());
    if (directory == null || !directory.isDirectory()) {
      return;
    }
    DirEntry entry = new DirEntry(directory, fact.name());
    if (!baseline.keep(entry)
        && !shown.isLocal(entry)
        && (hasFileChanged || table.idAt(entry) != fact.id())) {
      baseline.recent.noteName(entry, shown.at(entry));
      finder.searchSoon();
    }
  }

  /**
   * Call it before a program gets a node's attributes. If it is adding a watch on a directory that
   * the server reports nothing of, this is the last moment to find out what is in there.
   */
  public void beforeAttributes(Caller caller, long node) {
    Inode inode = isOn ? nodes.inodeOf(node) : null;
    if (inode == null || !names.isUnentered(inode)) {
      return;
    }
    if (!remote.isConnected() && metadata.wasListed(inode.id())) {
      // Nothing newer is to be had, and the next link begins with a search.
      return;
    }
    Inotifies.Intent intent = inotifies.intentOf(caller.thread());
    if (intent == Inotifies.Intent.OTHER) {
      return;
    }
    CompletableFuture<?> listed =
        metadata.listLater(inode.id(), () -> table.ref(inode)).exceptionally(failure -> List.of());
    if (intent == Inotifies.Intent.ADDS_WATCH) {
      if (remote.isConnected()) {
        awaitQuietly(listed);
      }
      finder.add(inode);
      finding.ring();
    } else {
      listed.copy().completeOnTimeout(null, LIKELY_MILLIS, TimeUnit.MILLISECONDS).join();
      finder.expectWatch();
    }
  }

  private void awaitQuietly(CompletableFuture<?> listed) {
    try {
      remote.await(listed);
    } catch (FsException e) {
      if (e.is(Errno.EINTR)) {
        throw e;
      }
    }
  }

  /** The notice of a file's close may have been lost with the last link. */
  public void beforeResuming() {
    synchronized (table.lock) {
      closes.assumeClosed();
    }
  }

  @Override
  public void changed(Inode inode) {
    if (baseline.doubt(inode.number)) {
      sender.wake();
    }
  }

  @Override
  public void named(DirEntry entry, @Nullable Inode inode, boolean isNotice) {
    if (baseline.doubt(entry)) {
      sender.wake();
    }
    if (inode != null && baseline.watchOn(inode) != null) {
      changed(inode);
    }
  }

  @Override
  public void leaseEnded(Inode inode) {
    Watch watch = baseline.watchOn(inode);
    if (watch != null) {
      // The notice of a close may be among those that were lost.
      closes.assumeClosed();
      leases.want(watch);
      finding.ring();
    } else {
      baseline.recent.noteLapse();
      finder.searchSoon();
    }
  }

  @Override
  public void replaced(Inode inode) {}

  @Override
  public void rebased(Inode inode, Version logged, Version stored) {}

  @Override
  public void close() {
    sender.close();
    finding.close();
  }
}
