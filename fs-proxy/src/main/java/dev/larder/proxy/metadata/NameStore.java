package dev.larder.proxy.metadata;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.PinFile;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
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

  @GuardedBy("this")
  private long savedChanges = -1;

  @GuardedBy("this")
  private long dueAt = System.nanoTime();

  @GuardedBy("this")
  private boolean isDurable;

  @GuardedBy("this")
  private boolean loaded;

  private volatile @Nullable FsException failure;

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
      List<RemotePath> pins = PinFile.read(cache.directory()).paths();
      Map<Long, RemotePath> pinned = new HashMap<>(Map.of(welcome.get().root(), RemotePath.ROOT));
      for (Optional<Saved> next = Sealed.next(Saved.class, in);
          next.isPresent();
          next = Sealed.next(Saved.class, in)) {
        pinBeforeRestoring(next.get(), pins, pinned);
        metadata.restore(next.get());
      }
      loadExtras(welcome.get().export());
    }
    loaded = true;
  }

  /**
   * Keeps the rest of the file from evicting what lies below a pin or leads to one.
   *
   * @param directories the paths of such directories, to which this adds. Parents are saved first.
   */
  private void pinBeforeRestoring(
      Saved saved, List<RemotePath> pins, Map<Long, RemotePath> directories) {
    RemotePath directory = directories.remove(saved.directory.id());
    if (directory == null || pins.isEmpty()) {
      return;
    }
    metadata.pin(saved.directory.id());
    for (Child child : saved.children) {
      RemotePath path = directory.child(child.name);
      if (pins.stream().anyMatch(pin -> path.startsWith(pin) || pin.startsWith(path))) {
        metadata.pin(child.attr.id());
        if (child.attr.isDirectory()) {
          directories.put(child.attr.id(), path);
        }
      }
    }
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

  private byte[] sealExtras(long export, long room) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Sealed.seal(new Header(EXTRAS_FORMAT, export)));
    metadata.extras().save(true).map(Sealed::seal).forEach(out::writeBytes);
    metadata
        .extras()
        .save(false)
        .filter(saved -> metadata.peek(saved.id()) != null)
        .map(Sealed::seal)
        .filter(record -> out.size() + (long) record.length <= room)
        .forEach(out::writeBytes);
    return out.toByteArray();
  }

  /** The pinned directories, and then the others from the root down as far as the room lasts. */
  private byte[] sealNames(Reply.Welcome welcome, long room) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Sealed.seal(welcome));
    Deque<Long> pinned = new ArrayDeque<>();
    Deque<Long> others = new ArrayDeque<>(List.of(welcome.root()));
    Set<Long> seen = new HashSet<>(others);
    while (!pinned.isEmpty() || !others.isEmpty()) {
      long id = (pinned.isEmpty() ? others : pinned).removeFirst();
      Saved saved = metadata.save(id);
      byte[] record = saved == null ? new byte[0] : Sealed.seal(saved);
      boolean fits = out.size() + (long) record.length <= room;
      if (saved != null && !fits && metadata.isPinned(id)) {
        // One that only leads to a pin may be huge.
        List<Child> needed =
            saved.children.stream().filter(child -> metadata.isPinned(child.attr.id())).toList();
        boolean isComplete = saved.complete && needed.size() == saved.children.size();
        saved = new Saved(saved.directory, isComplete, needed);
        record = Sealed.seal(saved);
        fits = true;
      }
      if (saved != null && fits) {
        out.writeBytes(record);
        for (Child child : saved.children) {
          if (child.attr.isDirectory() && seen.add(child.attr.id())) {
            (metadata.isPinned(child.attr.id()) ? pinned : others).add(child.attr.id());
          }
        }
      }
    }
    return out.toByteArray();
  }

  /** Why the last save failed, if it did. */
  public Optional<FsException> failure() {
    return Optional.ofNullable(failure);
  }

  /** Saves the pinned trees, and of the rest as much as a sixteenth of the cache holds. */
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

  /** If {@code mustLast}, or if anything is pinned, so that it outlasts a power loss. */
  public synchronized void save(Reply.Welcome welcome, boolean mustLast) {
    boolean durable = mustLast || metadata.hasPins();
    long changes = metadata.changes() + metadata.extras().changes();
    if ((changes == savedChanges && (isDurable || !durable)) || !cache.isEnabled()) {
      return;
    }
    if (!loaded) {
      load();
    }
    try {
      if (store(welcome, cache.limit() / 16, durable)
          || (metadata.hasPins() && store(welcome, 0, durable))) {
        savedChanges = changes;
        isDurable = durable;
        failure = null;
      } else {
        failure =
            new FsException(
                Errno.ENOSPC, "the cache has no room for the listings: raise --cache-size");
      }
    } catch (FsException e) {
      if (failure == null) {
        LOG.warn("cannot save the listings for offline use: {}", e.getMessage());
      }
      failure = e;
    }
  }

  private boolean store(Reply.Welcome welcome, long room, boolean durable) {
    return cache.store(FILE, sealNames(welcome, room), durable)
        && cache.store(CacheDir.EXTRAS, sealExtras(welcome.export(), room / 2), durable);
  }
}
