package dev.larder.server.batch;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import dev.larder.server.stage.StagedPatch;
import java.util.Arrays;
import java.util.function.Function;
import java.util.function.Supplier;

/** The bytes that a change gives a new file: all of its patch, or just an append's additions. */
record Content(StagedPatch staged) {
  /** Whether these are all the bytes that the file has on the mount. */
  boolean isWhole() {
    return staged.isWhole();
  }

  long size() {
    return staged.patch().size() - start();
  }

  private long start() {
    return isWhole() ? 0 : staged.patch().appendedFrom();
  }

  void writeTo(Fd file) {
    staged.fill(file, start());
  }

  /** Whether a file has exactly these bytes. The caller holds its inode lock. */
  boolean isIn(Item file, Supplier<Fd> open) {
    long start = start();
    Ranges data = new Ranges();
    staged
        .data()
        .within(start, staged.patch().size())
        .list()
        .forEach(range -> data.add(range.start() - start, range.end() - start));
    return matches(
        file,
        open,
        size(),
        data,
        piece -> staged.read(piece.start() + start, (int) piece.length()));
  }

  /** Whether two regular files have the same bytes. The caller holds their inode locks. */
  static boolean areSame(Item one, Item other) {
    if (!one.isFile()) {
      return false;
    }
    try (Fd content = one.open(Posix.O_RDONLY)) {
      long size = content.stat().size();
      return matches(
          other,
          () -> other.open(Posix.O_RDONLY),
          size,
          content.dataWithin(Ranges.of(0, size)),
          piece -> content.read(piece.start(), (int) piece.length()));
    } catch (FsException e) {
      return unlessUnreadable(e);
    }
  }

  private static boolean matches(
      Item file, Supplier<Fd> open, long size, Ranges data, Function<Ranges.Range, byte[]> read) {
    if (!file.isFile() || file.fd().stat().size() != size) {
      return false;
    }
    try (Fd content = open.get()) {
      for (Ranges.Range range : content.dataWithin(Ranges.of(0, size)).addAll(data).list()) {
        for (long at = range.start(); at < range.end(); at += Limits.CHUNK_BYTES) {
          byte[] theirs = new byte[(int) Math.min(Limits.CHUNK_BYTES, range.end() - at)];
          if (content.read(at, theirs, 0, theirs.length) < theirs.length
              || !Arrays.equals(theirs, read.apply(new Ranges.Range(at, at + theirs.length)))) {
            return false;
          }
        }
      }
      return true;
    } catch (FsException e) {
      return unlessUnreadable(e);
    }
  }

  private static boolean unlessUnreadable(FsException failure) {
    if (!failure.is(Errno.EACCES)) {
      throw failure;
    }
    return false;
  }
}
