package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Work that could not be published, and publishes that an earlier process left unfinished. */
public final class KeptWork {
  /** {@code whole} says that the cache has every byte. */
  public record Item(
      long id, RemotePath path, long size, long time, String reason, boolean whole) {}

  private static final Logger LOG = LoggerFactory.getLogger(KeptWork.class);

  private final Remote remote;
  private final FileCache cache;
  private final Downloads downloads;
  private final Views views;
  private final CacheDir directory;
  private final WorkFiles files;
  private final Set<Long> inherited = ConcurrentHashMap.newKeySet();

  KeptWork(Remote remote, FileCache cache, Downloads downloads, Views views) {
    this.remote = remote;
    this.cache = cache;
    this.downloads = downloads;
    this.views = views;
    directory = cache.directory();
    files = new WorkFiles(directory);
    inherited.addAll(directory.workIds());
  }

  /** Finishes the publishes that were under way when the last process died. */
  public synchronized void finishPublishes() {
    for (long id : List.copyOf(inherited)) {
      if (!remote.isConnected()) {
        return;
      }
      inherited.remove(id);
      Note note = files.noteOf(id).orElse(null);
      if (note == null && Disk.stat(directory.work(id)).map(Stat::size).orElse(0L) == 0) {
        cache.discardWork(id);
      } else if (note != null && !note.spilled()) {
        note.publish().filter(Draft::canResume).ifPresent(plan -> finish(id, note, plan));
      }
    }
  }

  private void finish(long id, Note note, Note.Publish plan) {
    RemotePath path = note.file().path();
    try {
      views.finishPublish(id, note, plan);
      LOG.info("finished the interrupted publish of {}", path);
    } catch (FsException e) {
      LOG.warn("cannot finish the interrupted publish of {}: {}", path, e.getMessage());
    }
  }

  public List<Item> list() {
    List<Long> ids = new ArrayList<>(directory.workIds());
    List<View> open = views.retainAll();
    open.stream()
        .filter(view -> !view.isKept())
        .forEach(view -> ids.remove(Long.valueOf(view.copy.id())));
    open.forEach(views::release);
    return files.describe(ids);
  }

  /** How many open views have changes that are listed here, or were discarded. */
  public int inOpenViews() {
    return (int) views.peekAll().stream().filter(View::isKept).count();
  }

  /** Writes an item's content to an empty file. */
  public void export(long id, Fd target) {
    requireKept(id);
    Ranges absent = files.export(id, target);
    files
        .noteOf(id)
        .filter(note -> !absent.isEmpty() && !note.spilled())
        .ifPresent(note -> fillFromServer(note.file(), absent, target.stat().size(), target));
  }

  private void fillFromServer(Ref file, Ranges blocks, long size, Fd target) {
    long hold = downloads.newHold();
    Attr attr;
    try {
      attr = downloads.open(file, hold, Version.NONE, false, false).reply().attr();
    } catch (FsException e) {
      if (!e.is(Errno.ESTALE, Errno.ENOENT)) {
        throw e;
      }
      LOG.warn("{} is gone from the server, so its unchanged parts are left empty", file.path());
      return;
    }
    try {
      blocks
          .within(0, Blocks.count(attr.size()))
          .forEachPiece(
              Limits.CHUNK_BLOCKS,
              piece -> {
                List<byte[]> noHashes = Collections.nCopies((int) piece.length(), new byte[0]);
                Request.Read request =
                    new Request.Read(file, hold, attr.version(), piece.start(), noHashes);
                long block = piece.start();
                for (Reply.Block content :
                    remote.call(Request.Lane.DEMAND, request).reply().blocks()) {
                  int length = Math.min(content.data().length, Blocks.length(block, size));
                  target.write(block++ * Blocks.SIZE, content.data(), 0, length);
                }
              });
    } finally {
      remote.tell(new Request.Release(hold));
    }
  }

  public void discard(long id) {
    requireKept(id);
    inherited.remove(id);
    views.peekAll().stream()
        .filter(view -> view.copy.id() == id)
        .findFirst()
        .ifPresentOrElse(View::discardKept, () -> cache.discardWork(id));
  }

  private void requireKept(long id) {
    if (list().stream().noneMatch(item -> item.id == id)) {
      throw new FsException(Errno.ENOENT, "nothing is kept under that id");
    }
  }
}
