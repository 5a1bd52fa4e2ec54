package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Events;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The filesystem's parts, wired together, and its side of the connection's events. */
public final class Filesystem implements Events {
  private static final Logger LOG = LoggerFactory.getLogger(Filesystem.class);

  public final Tree tree;
  public final Names names;
  public final Attributes attributes;
  public final Opener opener;
  public final OpenFiles files;
  public final Locks locks;
  public final Warmer warmer;
  public final KeptWork kept;

  private final Core core;
  private final Views views;
  private final Births births;

  /** {@code server} gives the latest greeting of a server. */
  public Filesystem(
      Remote remote,
      Metadata metadata,
      FileCache cache,
      Kernel kernel,
      Options options,
      Supplier<Reply.Welcome> server) {
    core = new Core(remote, metadata, cache, kernel, options, server);
    Prefetcher prefetcher = new Prefetcher(core);
    views = new Views(core, prefetcher);
    births = new Births(core);
    Handles handles = new Handles(core, views);
    files = new OpenFiles(core, views, handles);
    opener = new Opener(core, views, handles, files, prefetcher);
    Refresher refresher = new Refresher(core, views, handles);
    tree = new Tree(core, births, prefetcher);
    names = new Names(core, tree, births, views, handles, opener);
    attributes = new Attributes(core, views, births, refresher);
    locks = new Locks(core, views, handles, refresher, births);
    warmer = new Warmer(core, views, prefetcher);
    kept = new KeptWork(core, views);
  }

  /** Loads the cache and finds the root. Call it once the export is known. */
  public void start() {
    core.cache.load(warmer.loadPins());
    Attr root =
        core.metadata.attr(core.rootId(), () -> new Ref(core.rootId(), RemotePath.ROOT)).attr();
    synchronized (core.lock) {
      core.table.plantRoot(root);
    }
  }

  public Owners owners() {
    return core.owners;
  }

  public Processes processes() {
    return core.processes;
  }

  public Counters counters() {
    return core.counters;
  }

  /** Secures the changes of files that are still open, for when the mount ends. */
  public void keepOpenWork() {
    views.retainAll().forEach(View::keepIfIdle);
  }

  @Override
  public void learn(Facts facts, long date, List<Long> forgotten, boolean isNotice) {
    core.metadata.learn(facts, date, forgotten, isNotice, core.table);
  }

  @Override
  public void settle() {
    core.table.invalidator.settle();
  }

  @Override
  public void recall(long directory, long date) {
    births.recall(directory, date);
  }

  @Override
  public void resume(Link link) {
    List<Download> downloads = new ArrayList<>();
    synchronized (core.lock) {
      core.table.distrustAll();
      core.table.inodes().forEach(inode -> inode.views.forEach(v -> downloads.add(v.download())));
    }
    locks.resume(link);
    births.resume(link);
    for (Download download : downloads) {
      try {
        download.renewal().ifPresent(link::call);
      } catch (FsException e) {
        LOG.debug("cannot hold a version again: {}", e.getMessage());
      }
    }
    settle();
  }
}
