package dev.larder.proxy.cache;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/** Makes chosen copies outlast a power loss, which clean copies need not. Not thread-safe. */
public final class DurableCopies {
  private record Synced(long copy, Version version) {}

  /** Beyond this, one sync of the whole filesystem is cheaper, whatever else it has to write. */
  private static final int MOST_SINGLE_SYNCS = 64;

  private final FileCache cache;
  private Set<Synced> synced = Set.of();

  public DurableCopies(FileCache cache) {
    this.cache = cache;
  }

  /** Syncs these files' whole copies and their index, as far as the last call has not. */
  public void sync(Collection<Long> files) {
    CacheDir directory = cache.directory();
    Set<Synced> all = new HashSet<>();
    List<Path> paths = new ArrayList<>();
    for (long file : files) {
      Copy copy = cache.peek(file);
      Synced state = copy == null ? null : new Synced(copy.id, copy.version());
      if (copy == null || state == null) {
        continue;
      }
      if (synced.contains(state)) {
        all.add(state);
      } else if (cache.recordIfWhole(copy)) {
        all.add(state);
        paths.add(directory.data(copy.id));
      }
    }
    if (paths.size() > MOST_SINGLE_SYNCS) {
      try (Fd data = Fd.open(directory.file(CacheDir.DATA), Posix.O_RDONLY)) {
        Posix.check(Posix.C.syncfs(data.number()), directory.file(CacheDir.DATA));
      }
    } else if (!paths.isEmpty()) {
      paths.addAll(
          List.of(
              directory.file(CacheDir.DATA), directory.file(CacheDir.INDEX), directory.file("")));
      paths.forEach(DurableCopies::syncIfPresent);
    }
    synced = all;
  }

  // A copy of zeros has no file, and any copy may have been replaced meanwhile.
  private static void syncIfPresent(Path path) {
    try {
      Disk.sync(path);
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT)) {
        throw e;
      }
    }
  }
}
