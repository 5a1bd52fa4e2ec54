package dev.larder.server.archive;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.store.OldBytes;
import dev.larder.server.support.Spills;
import java.nio.file.Path;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** An open {@link PastContent}. A read fails if the base has changed since it was found. */
public final class PastReader implements Held {
  private final long size;
  private final OldBytes overwritten;
  private final @Nullable Fd base;
  private final FileState baseState;

  /** {@code openLive} opens a base that is in the export. */
  public PastReader(
      PastContent content, long size, Spills spills, Function<PastContent.Live, Fd> openLive) {
    this.size = size;
    overwritten = new OldBytes(spills);
    for (PastContent.Layer layer = content.oldest(); layer != null; layer = layer.newer) {
      overwritten.add(layer.record);
    }
    PastContent.Live live = content.live();
    Path saved = content.saved();
    base = live != null ? openLive.apply(live) : saved != null ? openSaved(saved) : null;
    baseState =
        live != null
            ? live.state()
            : base != null ? FileState.of(0, base.stat()) : FileState.UNKNOWN;
  }

  public static Fd open(Export export, PastContent.Live live) {
    try (Item item = export.at(EventPaths.remote(live.path()))) {
      if (item == null || item.id() != live.state().id()) {
        throw changed();
      }
      return item.open(Posix.O_RDONLY);
    }
  }

  // It has the mode that it had in the export.
  private static Fd openSaved(Path file) {
    try (Fd found = Fd.open(file, Posix.O_PATH | Posix.O_NOFOLLOW)) {
      if (!FileState.of(0, found.stat()).isFile()) {
        throw changed();
      } else if ((found.stat().mode() & 0400) == 0 && found.stat().uid() == Posix.getuid()) {
        Inodes.chmod(found, 0400);
      }
      return found.reopen(Posix.O_RDONLY);
    }
  }

  /** The file whose extended attributes are the version's, as far as is known. */
  public @Nullable Fd base() {
    return base;
  }

  /** Up to a chunk. */
  public byte[] read(long offset) {
    return read(offset, (int) Math.max(0, Math.min(Limits.CHUNK_BYTES, size - offset)));
  }

  private byte[] read(long offset, int length) {
    byte[] data = new byte[length];
    if (base != null) {
      base.read(offset, data, 0, length);
      if (!FileState.of(0, base.stat()).hasContentOf(baseState)) {
        throw changed();
      }
    }
    overwritten.overlay(offset, data);
    return data;
  }

  /** Writes it to an empty file, and leaves holes where it has zeros. */
  public void copyTo(Fd target) {
    Ranges data = overwritten.covered().within(0, size);
    if (base != null) {
      data.addAll(base.dataWithin(Ranges.of(0, size)));
    }
    data.forEachPiece(
        Limits.CHUNK_BYTES,
        piece -> {
          byte[] bytes = read(piece.start(), (int) piece.length());
          for (Ranges.Range pages : Blocks.nonZeroPages(bytes).list()) {
            target.write(
                piece.start() + pages.start(), bytes, (int) pages.start(), (int) pages.length());
          }
        });
    // Also a base without data must still be the one that was found.
    read(0, 0);
    target.truncate(size);
  }

  private static FsException changed() {
    return new FsException(Errno.ESTALE, "the file that it is made from has just changed");
  }

  @Override
  public void close() {
    if (base != null) {
      base.close();
    }
  }
}
