package dev.larder.proxy;

import dev.larder.protocol.Held;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.CacheContents;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.journal.Inventory;
import dev.larder.proxy.journal.Journal;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Consumer;

/**
 * The unsent work in a cache that no mount is using. No mount can start on it until it is closed.
 */
public final class IdleCache implements Held {
  /** Nothing is evicted, so the size that it was mounted with does not matter. */
  private static final long UNBOUNDED = 1L << 60;

  private final CacheDir directory;
  private final FileCache cache;
  private final Journal journal;
  private final Inventory inventory;
  private final KeptItems kept;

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
    inventory = new Inventory(journal);
    kept = new KeptItems(cache, journal, inventory);
  }

  public List<PendingChange> pending() {
    return inventory.changes().stream().map(PendingChange::of).toList();
  }

  /** With each file whose content waits in the journal. */
  public List<KeptItem> kept() {
    return kept.list();
  }

  /** Writes a listed item's content to an empty file. What only the server has is left zero. */
  public void export(KeptItem item, Path file) {
    Consumer<Fd> content = kept.contentOf(item.id());
    try (Fd target = Fd.open(file, Posix.O_WRONLY)) {
      content.accept(target);
      target.sync();
    }
  }

  public void discard(KeptItem item) {
    kept.discard(item.id());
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
