package dev.larder.it.simulation;

import dev.larder.it.injvm.MountParts;
import dev.larder.protocol.sys.Disk;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Sender;
import java.io.IOException;
import java.lang.reflect.Field;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;

/** Reaches into a mount's journal, to step its sender and to see what a crash would leave. */
final class Innards {
  private final MountParts parts;
  private final Journal journal;

  Innards(MountParts parts) {
    this.parts = parts;
    journal = (Journal) field(parts.fs.writeBack, "journal");
  }

  static Sender senderOf(Filesystem fs) {
    return (Sender) field(fs.writeBack, "sender");
  }

  /** Completes when each change so far has been applied or refused. */
  CompletableFuture<Void> sendAll() {
    return journal.whenSent(journal.last());
  }

  void sendBatch() {
    long first;
    synchronized (journal.lock) {
      NavigableMap<?, ?> onTheirWay = (NavigableMap<?, ?>) field(journal, "onTheirWay");
      first = onTheirWay.isEmpty() ? 0 : (Long) onTheirWay.firstKey();
    }
    journal.whenSent(first).join();
  }

  void compact() {
    senderOf(parts.fs).compact();
  }

  boolean isDrained() {
    return journal.isDrained();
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
