package dev.larder.proxy.metadata;

import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Saves names and attributes in the cache's directory, so that a mount can start offline. */
public final class NameStore {
  record Child(Name name, Attr attr) {}

  record Saved(Attr directory, boolean complete, List<Child> children) {}

  /** The first record of the file of extras. */
  private record Header(int format, long export) {}

  private static final Logger LOG = LoggerFactory.getLogger(NameStore.class);
  private static final String FILE = CacheDir.NAMES;
  private static final int EXTRAS_FORMAT = 1;

  private static final int TIME_SHARE = 50;

  private final Metadata metadata;
  private final FileCache cache;
  private long savedChanges = -1;
  private long dueAt = System.nanoTime();
  private boolean isDurable;
  private boolean loaded;

  public NameStore(Metadata metadata, FileCache cache) {
    this.metadata = metadata;
    this.cache = cache;
  }

  /** The greeting of the server that the saved names came from. */
  public static Optional<Reply.Welcome> savedWelcome(CacheDir directory) {
    return Sealed.read(Reply.Welcome.class, directory.file(FILE));
  }

  public synchronized void load() {
    ByteBuffer in = ByteBuffer.wrap(Disk.read(cache.directory().file(FILE)).orElse(new byte[0]));
    Optional<Reply.Welcome> welcome =
        loaded ? Optional.empty() : Sealed.next(Reply.Welcome.class, in);
    if (welcome.isPresent()) {
      loadExtras(welcome.get().export());
      for (Optional<Saved> next = Sealed.next(Saved.class, in);
          next.isPresent();
          next = Sealed.next(Saved.class, in)) {
        metadata.restore(next.get());
      }
    }
    loaded = true;
  }

  private void loadExtras(long export) {
    ByteBuffer in =
        ByteBuffer.wrap(Disk.read(cache.directory().file(CacheDir.EXTRAS)).orElse(new byte[0]));
    if (Sealed.next(Header.class, in)
        .filter(it -> it.format == EXTRAS_FORMAT && it.export == export)
        .isPresent()) {
      Stream.generate(() -> Sealed.next(Extras.Saved.class, in))
          .takeWhile(Optional::isPresent)
          .forEach(next -> metadata.extras().restore(next.orElseThrow()));
    }
  }

  private byte[] sealExtras(long export) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Sealed.seal(new Header(EXTRAS_FORMAT, export)));
    metadata
        .extras()
        .save()
        .filter(saved -> metadata.peek(saved.id()) != null)
        .map(Sealed::seal)
        .filter(record -> out.size() + (long) record.length <= cache.limit() / 32)
        .forEach(out::writeBytes);
    return out.toByteArray();
  }

  /** Saves the tree from the root down, as far as a sixteenth of the cache holds it. */
  public synchronized void save(Reply.Welcome welcome) {
    save(welcome, false);
  }

  /** Saves durably, unless that would take more than a fiftieth of the time. */
  public synchronized void saveIfDue(Reply.Welcome welcome) {
    long start = System.nanoTime();
    if (start - dueAt >= 0) {
      save(welcome, true);
      dueAt = start + TIME_SHARE * (System.nanoTime() - start);
    }
  }

  /** If {@code durable}, so that it outlasts a power loss. */
  public synchronized void save(Reply.Welcome welcome, boolean durable) {
    long changes = metadata.changes() + metadata.extras().changes();
    if ((changes == savedChanges && (isDurable || !durable)) || !cache.isEnabled()) {
      return;
    }
    if (!loaded) {
      load();
    }
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Sealed.seal(welcome));
    Deque<Long> queue = new ArrayDeque<>(List.of(welcome.root()));
    Set<Long> seen = new HashSet<>(queue);
    while (!queue.isEmpty()) {
      Saved saved = metadata.save(queue.removeFirst());
      byte[] record = saved == null ? new byte[0] : Sealed.seal(saved);
      if (saved != null && out.size() + (long) record.length <= cache.limit() / 16) {
        out.writeBytes(record);
        for (Child child : saved.children) {
          if (child.attr.isDirectory() && seen.add(child.attr.id())) {
            queue.add(child.attr.id());
          }
        }
      }
    }
    try {
      if (cache.store(FILE, out.toByteArray(), durable)
          && cache.store(CacheDir.EXTRAS, sealExtras(welcome.export()), durable)) {
        savedChanges = changes;
        isDurable = durable;
      }
    } catch (FsException e) {
      LOG.warn("cannot save the listings for offline use: {}", e.getMessage());
    }
  }
}
