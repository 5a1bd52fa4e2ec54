package dev.larder.server.store;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Tells a file that was only touched from one that was edited. */
public final class Digests {
  private Digests() {}

  /** The file's version if it has one of these contents. The caller holds its inode lock. */
  public static @Nullable Version versionIfAmong(
      Versions versions, Item item, List<Digest> contents) {
    long size = item.fd().stat().size();
    if (!item.isFile() || contents.stream().noneMatch(content -> content.size() == size)) {
      return null;
    }
    versions.awaitSettled(item);
    Version before = versions.of(item.id(), item.fd().stat());
    Digest found = of(item);
    boolean hasStayed = versions.of(item.id(), item.fd().stat()).isSameAs(before);
    return found.isKnown() && hasStayed && contents.contains(found) ? before : null;
  }

  /** Of a regular file. None if it is too large, may not be read, or shrinks meanwhile. */
  public static Digest of(Item item) {
    try (Fd file = item.open(Posix.O_RDONLY)) {
      long size = file.stat().size();
      return Digest.of(
          size,
          block -> {
            byte[] data = new byte[Blocks.length(block, size)];
            return file.read(block * Blocks.SIZE, data, 0, data.length) == data.length
                ? data
                : null;
          });
    } catch (FsException e) {
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
      return Digest.NONE;
    }
  }
}
