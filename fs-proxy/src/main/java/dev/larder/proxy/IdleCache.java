package dev.larder.proxy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.CacheContents;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.WorkFiles;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.journal.Inventory;
import dev.larder.proxy.journal.Journal;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/**
 * The unsent work in a cache that no mount is using. No mount can start on it until it is closed.
 */
public final class IdleCache implements Held {
  private static final String PENDING = "p";

  /** Nothing is evicted, so the size that it was mounted with does not matter. */
  private static final long UNBOUNDED = 1L << 60;

  private final CacheDir directory;
  private final FileCache cache;
  private final Journal journal;
  private final Backlog backlog;
  private final Inventory inventory;
  private final WorkFiles work;

  /** Throws {@link SetupException}. */
  public IdleCache(Path root) {
    if (new CacheContents(root).export().isEmpty() && !new CacheContents(root).holdsUnsentWork()) {
      throw new SetupException(
          SetupException.Kind.INPUT, Text.printable(root) + " is not a cache of Larder");
    }
    directory = new CacheDir(root, CacheDir.NO_SESSION);
    cache = new FileCache(directory, UNBOUNDED, false);
    journal = new Journal(cache);
    journal.load();
    backlog = new Backlog(journal);
    inventory = new Inventory(journal);
    work = new WorkFiles(directory);
  }

  public List<PendingChange> pending() {
    return inventory.changes().stream().map(PendingChange::of).toList();
  }

  /** With each file whose content waits in the journal. */
  public List<KeptItem> kept() {
    List<KeptItem> items = new ArrayList<>();
    work.describe(directory.workIds()).forEach(item -> items.add(KeptItems.of(item)));
    backlog.items().forEach(item -> items.add(KeptItems.of(item)));
    for (Inventory.File file : inventory.files()) {
      items.add(
          new KeptItem(
              PENDING + Disk.nameOf(file.id()),
              KeptItem.Kind.PENDING,
              file.path(),
              file.size(),
              Instant.EPOCH.plusNanos(file.time()),
              (file.whole() ? "" : "only its appended end is here; ")
                  + "it waits for the next mount of its export",
              file.whole()));
    }
    journal.conflicts.list().forEach(conflict -> items.add(KeptItems.of(conflict)));
    return items;
  }

  /** Writes a listed item's content to an empty file. What only the server has is left zero. */
  public void export(KeptItem item, Path file) {
    long number = numberOf(item);
    try (Fd target = Fd.open(file, Posix.O_WRONLY)) {
      switch (item.id().substring(0, 1)) {
        case KeptItems.WORK -> work.export(number, target);
        case KeptItems.LOGGED -> backlog.export(number, target);
        case PENDING -> inventory.export(number, target);
        default -> throw KeptItems.hasNoContent(item.id());
      }
      target.sync();
    }
  }

  public void discard(KeptItem item) {
    long number = numberOf(item);
    switch (item.id().substring(0, 1)) {
      case KeptItems.WORK -> cache.discardWork(number);
      case KeptItems.LOGGED -> backlog.discard(number);
      case KeptItems.MET -> journal.conflicts.forget(Set.of(number));
      default ->
          throw new FsException(
              Errno.EINVAL,
              "later changes may build on a pending file; to drop them all, delete the cache directory");
    }
  }

  private static long numberOf(KeptItem item) {
    return Disk.idOf(item.id().substring(1)).orElseThrow();
  }

  @Override
  public void close() {
    try {
      journal.sync();
    } finally {
      cache.close();
      directory.close();
    }
  }
}
