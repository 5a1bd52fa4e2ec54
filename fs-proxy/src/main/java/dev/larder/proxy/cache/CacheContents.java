package dev.larder.proxy.cache;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.ExportId;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.stream.Stream;

/** What a cache directory holds. Reading it takes no lock and changes nothing. */
public record CacheContents(Path directory) {
  /** The export that it belongs to; empty if no server has answered yet. */
  public OptionalLong export() {
    OptionalLong marked = CacheDir.formatOf(directory).read();
    return marked.isPresent()
        ? marked
        : savedWelcome().map(saved -> OptionalLong.of(saved.export())).orElse(marked);
  }

  /** Whether a mount has saved listings here, from which one can start offline. */
  public boolean hasListings() {
    return Disk.stat(directory.resolve(CacheDir.NAMES)).isPresent();
  }

  public boolean hasJournal() {
    return hasNumberedFiles(CacheDir.JOURNAL);
  }

  /** Whether it has pending changes or kept files, which may be the only copy. */
  public boolean holdsUnsentWork() {
    return hasJournal() || hasNumberedFiles(CacheDir.WORK);
  }

  /** Whether this greeting's export may be the cache's own, moved or copied. */
  public boolean sharesOriginWith(Reply.Welcome greeting) {
    return savedWelcome().filter(saved -> ExportId.haveOneOrigin(saved, greeting)).isPresent();
  }

  /**
   * Fills a new cache directory with the pins and listings, and with the clean copies if the disk
   * has ample room. Unsent work stays here alone.
   */
  public void copyCleanPartTo(Path target) {
    Disk.createDirectories(target.resolve(CacheDir.DATA));
    List<Path> files = new ArrayList<>();
    Stream.of(FormatFile.NAME, CacheDir.NAMES, CacheDir.PINS).map(Path::of).forEach(files::add);
    List<Path> copies =
        Disk.listIds(directory.resolve(CacheDir.DATA), "").stream()
            .map(id -> Path.of(CacheDir.DATA, Disk.nameOf(id)))
            .toList();
    long bytes = copies.stream().map(directory::resolve).mapToLong(CacheDir::bytesOf).sum();
    if (2 * bytes < target.toFile().getUsableSpace()) {
      files.addAll(copies);
      files.add(Path.of(CacheDir.INDEX));
    }
    for (Path file : files) {
      if (Disk.stat(directory.resolve(file)).isPresent()) {
        copySparse(directory.resolve(file), target.resolve(file));
      }
    }
  }

  private static void copySparse(Path from, Path to) {
    try (Fd source = Fd.open(from, Posix.O_RDONLY);
        Fd target = Fd.open(to, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
      long size = source.stat().size();
      target.truncate(size);
      source.copyTo(target, source.dataWithin(Ranges.of(0, size)), 0);
    }
  }

  private Optional<Reply.Welcome> savedWelcome() {
    if (!hasListings()) {
      return Optional.empty();
    }
    try (Fd names = Fd.open(directory.resolve(CacheDir.NAMES), Posix.O_RDONLY)) {
      int length = (int) Math.min(Limits.GREETING_BYTES, names.stat().size());
      return Sealed.next(Reply.Welcome.class, ByteBuffer.wrap(names.read(0, length)));
    }
  }

  private boolean hasNumberedFiles(String name) {
    Path files = directory.resolve(name);
    return Disk.stat(files).isPresent() && !Disk.listIds(files, "").isEmpty();
  }
}
