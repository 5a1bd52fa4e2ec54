package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import java.util.ArrayList;
import java.util.List;

/** The files of one request. */
public final class FileBatch {
  public static final int BYTES = Limits.CHUNK_BYTES;

  /** For a larger file, the round trips of an open matter little. */
  static final int LARGEST_FILE = BYTES / 2;

  /** So many keep a link busy. */
  public static final int AT_ONCE = 4;

  /** Few, so that a program can start on one batch while the next are on their way. */
  private static final int FILES = Limits.PREFETCH_FILES / 4;

  private final long room;
  private final List<Ref> files = new ArrayList<>();
  private long bytes;

  public FileBatch(long room) {
    this.room = room;
  }

  /** Returns false if the file does not fit. */
  public boolean add(Ref file, long size) {
    if (files.size() == FILES || bytes + Blocks.wholePages(size) > room) {
      return false;
    }
    bytes += Blocks.wholePages(size);
    files.add(file);
    return true;
  }

  List<Ref> files() {
    return files;
  }

  /** The room that they take in the cache. */
  long bytes() {
    return bytes;
  }
}
