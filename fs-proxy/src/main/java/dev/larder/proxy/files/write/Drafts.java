package dev.larder.proxy.files.write;

import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.remote.Remote;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;

/** Starts drafts. */
public final class Drafts {
  private final Remote remote;
  private final FileCache cache;
  private final ServedPages pages;
  private final InodeTable table;
  private final Counters counters;
  private final BooleanSupplier holdsLocks;
  private volatile BiConsumer<Request.Op, Optional<byte[]>> replacedUnseen = (publish, base) -> {};

  /** {@code holdsLocks} says whether any program on this mount holds a lock. */
  public Drafts(
      Remote remote,
      FileCache cache,
      InodeTable table,
      Counters counters,
      BooleanSupplier holdsLocks) {
    this.remote = remote;
    this.cache = cache;
    pages = new ServedPages(cache.directory(), remote.workers());
    this.table = table;
    this.counters = counters;
    this.holdsLocks = holdsLocks;
  }

  /** Reports each publish that has made a conflict, with the version that it began from. */
  public void whenReplacedUnseen(BiConsumer<Request.Op, Optional<byte[]>> listener) {
    replacedUnseen = listener;
  }

  public Draft begin(ViewState view, DraftSource source, long largestLogged) {
    view.copy.beginWork();
    Supplier<Ref> ref = () -> table.ref(view.inode);
    WorkNote note = new WorkNote(cache, view, ref);
    Upload upload = new Upload(remote, view, source, ref, pages, largestLogged);
    Editor editor = new Editor(cache, view, source, upload, note);
    counters.unsent.incrementAndGet();
    return new Draft(
        remote, table, counters, holdsLocks, view, source, editor, upload, note, replacedUnseen);
  }
}
