package dev.larder.proxy;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.KeptWork;
import dev.larder.proxy.files.writeback.OpenConflicts;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.journal.Conflict;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One list of all kept content: this cache's unpublished work and refused changes, and the server's
 * conflicts.
 */
final class KeptItems {
  private static final Logger LOG = LoggerFactory.getLogger(KeptItems.class);
  private static final String CONFLICT = "c";
  static final String WORK = "u";
  static final String LOGGED = "j";
  static final String MET = "m";

  private final KeptWork work;
  private final Backlog backlog;
  private final OpenConflicts open;
  private final Remote remote;

  KeptItems(KeptWork work, WriteBack writeBack, Remote remote) {
    backlog = writeBack.backlog;
    open = writeBack.conflicts;
    this.work = work;
    this.remote = remote;
  }

  List<KeptItem> list() {
    List<KeptItem> items = new ArrayList<>();
    work.list().forEach(item -> items.add(of(item)));
    backlog.items().forEach(item -> items.add(of(item)));
    open.list().forEach(conflict -> items.add(of(conflict)));
    try {
      for (Reply.Conflict conflict : remote.isDown() ? List.<Reply.Conflict>of() : conflicts()) {
        items.add(
            new KeptItem(
                CONFLICT + Disk.nameOf(conflict.id()),
                KeptItem.Kind.CONFLICT,
                conflict.path(),
                conflict.size(),
                Instant.EPOCH.plusNanos(conflict.time()),
                Text.printable(conflict.reason()),
                true));
      }
    } catch (FsException e) {
      // Unpublished work must stay in reach when the server is not.
      LOG.warn("cannot list the server's conflicts: {}", e.getMessage());
    }
    return items;
  }

  static KeptItem of(KeptWork.Item item) {
    return new KeptItem(
        WORK + Disk.nameOf(item.id()),
        KeptItem.Kind.UNPUBLISHED,
        item.path(),
        item.size(),
        Instant.EPOCH.plusNanos(item.time()),
        item.reason(),
        item.whole());
  }

  static KeptItem of(Backlog.Item item) {
    return new KeptItem(
        LOGGED + Disk.nameOf(item.id()),
        KeptItem.Kind.UNPUBLISHED,
        item.path(),
        item.size(),
        Instant.EPOCH.plusNanos(item.time()),
        item.reason(),
        item.whole());
  }

  static KeptItem of(Conflict conflict) {
    return new KeptItem(
        MET + Disk.nameOf(conflict.id()),
        KeptItem.Kind.CONFLICT,
        conflict.path(),
        conflict.size(),
        Instant.EPOCH.plusNanos(conflict.time()),
        conflict.reason(),
        true,
        Optional.of(conflict.copy()).filter(copy -> conflict.hasCopy()),
        Optional.of(Text.printable(conflict.host())));
  }

  static FsException hasNoContent(String id) {
    return new FsException(
        Errno.EINVAL, "the cache has no content for " + id + ": what there is, is in the export");
  }

  void export(String id, Path file) {
    if (id.startsWith(MET)) {
      throw hasNoContent(id);
    }
    try (Fd target = Fd.open(file, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_TRUNC)) {
      if (id.startsWith(WORK)) {
        work.export(numberOf(id), target);
        return;
      } else if (id.startsWith(LOGGED)) {
        backlog.export(numberOf(id), target);
        return;
      }
      Reply.Conflict conflict = conflict(id);
      target.truncate(conflict.size());
      for (long offset = 0; offset < conflict.size(); ) {
        byte[] data =
            remote
                .call(
                    Request.Lane.DEMAND, new Request.ReadConflict(conflict.id(), offset), () -> {})
                .reply()
                .data();
        if (data.length == 0) {
          throw new FsException(Errno.EIO, "the server's copy is cut short");
        }
        for (Ranges.Range pages : Blocks.nonZeroPages(data).list()) {
          target.write(offset + pages.start(), data, (int) pages.start(), (int) pages.length());
        }
        offset += data.length;
      }
    }
  }

  void discard(String id) {
    if (id.startsWith(WORK)) {
      work.discard(numberOf(id));
    } else if (id.startsWith(LOGGED)) {
      backlog.discard(numberOf(id));
    } else if (id.startsWith(MET)) {
      open.forget(numberOf(id));
    } else {
      remote.call(new Request.DropConflict(conflict(id).id()));
    }
  }

  private List<Reply.Conflict> conflicts() {
    return remote.call(new Request.ListConflicts()).reply().conflicts();
  }

  private Reply.Conflict conflict(String id) {
    long number = numberOf(id);
    return conflicts().stream()
        .filter(each -> each.id() == number)
        .findFirst()
        .orElseThrow(() -> unknown(id));
  }

  private static long numberOf(String id) {
    if (Stream.of(WORK, LOGGED, MET, CONFLICT).noneMatch(id::startsWith)) {
      throw unknown(id);
    }
    return Disk.idOf(id.substring(1)).orElseThrow(() -> unknown(id));
  }

  private static FsException unknown(String id) {
    return new FsException(
        Errno.ENOENT, "nothing is kept under the id '" + Text.printable(id) + "'");
  }
}
