package dev.larder.it.simulation;

import dev.larder.it.injvm.MountParts;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import java.io.IOException;
import java.lang.reflect.Field;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;

/** Reaches into a mount's journal, to slow its sender and to see what a crash would leave. */
final class Innards {
  private final MountParts parts;
  private final Journal journal;
  private final ReentrantLock turn;
  private volatile boolean holding;

  Innards(MountParts parts) {
    this.parts = parts;
    journal = (Journal) field(parts.fs.writeBack, "journal");
    turn = (ReentrantLock) field(field(parts.fs.writeBack, "sender"), "turn");
  }

  /** Keeps changes in the journal unless someone waits for them, as a slow link would. */
  void holdSender() {
    if (!holding) {
      holding = true;
      Threads.start("slow-link", this::hold);
    }
  }

  void releaseSender() {
    holding = false;
  }

  /** Has the sender go on at once. */
  void hurrySender() {
    releaseSender();
    Threads.letRun(journal.whenSent(journal.last()));
  }

  void compact() {
    ((Sender) field(parts.fs.writeBack, "sender")).compact();
  }

  boolean isDrained() {
    return journal.isDrained();
  }

  private void hold() {
    List<?> waiters = (List<?>) field(journal, "waiters");
    boolean locked = false;
    while (holding || locked) {
      boolean wanted;
      synchronized (journal.lock) {
        wanted = holding && waiters.isEmpty() && parts.remote.isConnected();
      }
      if (wanted && !locked) {
        locked = turn.tryLock();
      } else if (locked && !wanted) {
        turn.unlock();
        locked = false;
      }
      LockSupport.parkNanos(1_000_000);
    }
  }

  /** Copies the cache while the journal stands still. Returns its files' unsynced byte counts. */
  Map<Path, Long> copyCache(Path target) throws IOException {
    Object segments = field(journal, "segments");
    Map<Path, Long> unsynced = new TreeMap<>();
    synchronized (journal.lock) {
      synchronized (segments) {
        copy(parts.cacheDir, target);
        for (Object segment : ((Map<?, ?>) field(segments, "segments")).values()) {
          unsynced.put(
              target
                  .resolve(CacheDir.JOURNAL)
                  .resolve(Disk.nameOf((Long) field(segment, "number"))),
              (Long) field(segment, "length") - (Long) field(segment, "durable"));
        }
      }
    }
    return unsynced;
  }

  // The order is that of writing, backwards: an index or a note is written after its data.
  private static void copy(Path from, Path to) throws IOException {
    try {
      Files.copy(from, to);
    } catch (NoSuchFileException justDeleted) {
      return;
    }
    if (Files.isDirectory(from)) {
      for (String name : Disk.list(from).stream().sorted(Comparator.reverseOrder()).toList()) {
        copy(from.resolve(name), to.resolve(name));
      }
    }
  }

  private static Object field(Object owner, String name) {
    try {
      Field field = owner.getClass().getDeclaredField(name);
      field.setAccessible(true);
      return field.get(owner);
    } catch (ReflectiveOperationException e) {
      throw new LinkageError(name, e);
    }
  }
}
