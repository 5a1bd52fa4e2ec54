package dev.larder.server.archive;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * The events on disk. Each run of a server appends to a file of its own, so none has to look for
 * the end of a file that a crash has torn. Appends are not synced.
 */
final class EventLog implements Held {
  private static final String ENDING = ".log";

  private final Path directory;

  /** Whether other servers write and rewrite these files too. */
  private final boolean shared;

  private final AtomicLong lastTime = new AtomicLong();
  private final AtomicLong bytes = new AtomicLong();

  @GuardedBy("this")
  private Path own;

  @GuardedBy("this")
  private @Nullable Fd open;

  @GuardedBy("this")
  private long end;

  EventLog(Path directory, boolean shared) {
    this.directory = directory;
    this.shared = shared;
    own = newFile();
  }

  /** Now, and later than every earlier answer. */
  long nextTime() {
    long now = Posix.now();
    return lastTime.updateAndGet(last -> Math.max(last + 1, now));
  }

  long bytes() {
    return bytes.get();
  }

  void append(List<Event> events, boolean durable) {
    byte[] sealed = seal(events);
    synchronized (this) {
      try (Held turn = lock(LockType.READ)) {
        Fd file = open != null ? open : Fd.open(own, Posix.O_WRONLY | Posix.O_CREAT);
        open = file;
        try {
          if (shared && file.stat().size() < end) {
            // Another server has rewritten the log.
            end = 0;
          }
          file.write(end, sealed);
          end += sealed.length;
          bytes.addAndGet(sealed.length);
          if (durable) {
            file.sync();
            Disk.sync(directory);
          }
        } finally {
          if (shared) {
            file.close();
            open = null;
          }
        }
      }
    }
  }

  /** All events, oldest first. */
  List<Event> read() {
    List<byte[]> contents;
    synchronized (this) {
      try (Held turn = lock(LockType.READ)) {
        contents = load(files());
      }
    }
    // Outside the lock, for which every change waits.
    return parse(contents);
  }

  private List<byte[]> load(List<Path> files) {
    List<byte[]> contents = files.stream().flatMap(file -> Disk.read(file).stream()).toList();
    bytes.set(contents.stream().mapToLong(content -> content.length).sum());
    return contents;
  }

  private static List<Event> parse(List<byte[]> contents) {
    // A rewrite that was cut short leaves events twice.
    Map<Long, Event> byTime = new TreeMap<>();
    for (byte[] content : contents) {
      ByteBuffer in = ByteBuffer.wrap(content);
      for (Optional<Event> next = Sealed.next(Event.class, in);
          next.isPresent();
          next = Sealed.next(Event.class, in)) {
        byTime.merge(
            next.get().time(),
            next.get(),
            (one, two) ->
                one.kind() == Event.Kind.CANCELLED || two.kind() == Event.Kind.GAP ? one : two);
      }
    }
    List<Event> events = new ArrayList<>(byTime.values());
    events.removeIf(event -> event.kind() == Event.Kind.CANCELLED);
    return events;
  }

  /** Replaces all events with what {@code edit} makes of them, durably. */
  synchronized void rewrite(UnaryOperator<List<Event>> edit) {
    try (Held turn = lock(LockType.WRITE)) {
      List<Path> old = files();
      byte[] sealed = seal(edit.apply(parse(load(old))));
      Disk.replace(newFile(), sealed, true);
      delete(old);
      bytes.set(sealed.length);
      Disk.sync(directory);
    }
  }

  /** For a disk that has no room to {@link #rewrite}. */
  synchronized void clear() {
    try (Held turn = lock(LockType.WRITE)) {
      delete(files());
      bytes.set(0);
    }
  }

  private void delete(List<Path> files) {
    close();
    files.forEach(Disk::delete);
    Disk.list(directory).stream()
        .filter(name -> name.contains(ENDING) && name.endsWith(Disk.PARTIAL))
        .forEach(name -> Disk.delete(directory.resolve(name)));
  }

  private List<Path> files() {
    return Disk.list(directory).stream()
        .filter(name -> name.endsWith(ENDING))
        .map(directory::resolve)
        .toList();
  }

  private Path newFile() {
    return directory.resolve(Disk.nameOf(ThreadLocalRandom.current().nextLong()) + ENDING);
  }

  private Held lock(LockType type) {
    if (!shared) {
      return () -> {};
    }
    Fd lock = Fd.open(directory.resolve("lock"), Posix.O_RDWR | Posix.O_CREAT);
    try {
      lock.lock(new RangeLock(type, 0, 1), true);
      return lock;
    } catch (RuntimeException | Error e) {
      lock.close();
      throw e;
    }
  }

  private static byte[] seal(List<Event> events) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    events.forEach(event -> out.writeBytes(Sealed.seal(event)));
    return out.toByteArray();
  }

  /** The next event begins a new file. */
  @Override
  public synchronized void close() {
    if (open != null) {
      open.close();
    }
    open = null;
    own = newFile();
    end = 0;
  }
}
