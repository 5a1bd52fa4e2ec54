package dev.larder.server.batch;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Remembers the latest changes of each journal, also after it has ended, so that a cache which is
 * restored from a backup does not make them again. Nothing here is synced, and errors are ignored:
 * a change that is forgotten is judged as any other that meets its own result.
 */
final class AppliedChanges {
  /** What a change has made of its file. The id is 0 if it was left out. */
  public record Result(long mark, long key, long id, Version version) {}

  /** The stored form. {@code batch} is 0 for changes that were left out. */
  public record Run(int format, long batch, List<Result> results) {}

  private static final Logger LOG = LoggerFactory.getLogger(AppliedChanges.class);
  private static final int FORMAT = 1;
  private static final String OLDER = ".older";

  /** A journal has up to two files of this size, each with some 37,000 changes. */
  private static final long FILE_BYTES = 3 << 19;

  private static final long ALL_BYTES = 8 << 20;

  private final Path directory;
  private final Siblings siblings;

  AppliedChanges(Path directory, Siblings siblings) {
    this.siblings = siblings;
    this.directory = directory;
  }

  /** The caller has the journal's turn. */
  void add(long journal, long batch, List<Result> results) {
    Path path = directory.resolve(Disk.nameOf(journal));
    try (Fd file = Fd.open(path, Posix.O_WRONLY | Posix.O_CREAT)) {
      long size = file.stat().size();
      try {
        file.write(size, Sealed.seal(new Run(FORMAT, batch, results)));
      } catch (FsException e) {
        // Half a record would hide all later ones.
        file.truncate(size);
        throw e;
      }
      if (size > FILE_BYTES) {
        Disk.rename(path, directory.resolve(Disk.nameOf(journal) + OLDER));
      }
    } catch (FsException e) {
      LOG.debug("cannot note a journal's changes: {}", e.getMessage());
    }
  }

  /** The oldest first, with those that other machines with this home have noted. */
  List<Run> of(long journal) {
    List<Run> runs = new ArrayList<>();
    siblings
        .list()
        .forEach(sibling -> runs.addAll(in(sibling.resolve(directory.getFileName()), journal)));
    boolean isMixed = !runs.isEmpty();
    runs.addAll(in(directory, journal));
    if (isMixed) {
      runs.sort(Comparator.comparingLong(Run::batch));
    }
    return runs;
  }

  private static List<Run> in(Path directory, long journal) {
    return Stream.of(OLDER, "")
        .flatMap(
            ending ->
                Sealed.readAll(Run.class, directory.resolve(Disk.nameOf(journal) + ending))
                    .stream())
        .filter(run -> run.format == FORMAT)
        .toList();
  }

  /** Keeps the newest files that fit, and none for longer than this. */
  void prune(Duration retention) {
    Map<Path, Stat> files = new HashMap<>();
    Disk.list(directory).stream()
        .map(directory::resolve)
        .forEach(path -> Disk.stat(path).ifPresent(stat -> files.put(path, stat)));
    long bytes = 0;
    for (Map.Entry<Path, Stat> file :
        files.entrySet().stream()
            .sorted(Comparator.comparingLong(each -> -each.getValue().mtime()))
            .toList()) {
      bytes += Blocks.wholePages(file.getValue().size());
      if (bytes > ALL_BYTES || StateDir.idleFor(file.getKey(), retention)) {
        Disk.delete(file.getKey());
      }
    }
  }
}
