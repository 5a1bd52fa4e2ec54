package dev.larder.proxy;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.KeptWork;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.journal.Backlog;
import dev.larder.proxy.journal.Inventory;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;

/** One list of every kind of kept work, for a running mount or for an idle cache. */
record KeptItems(List<KeptKind> kinds) {
  KeptItems {
    assert kinds.stream().map(KeptKind::letter).distinct().count() == kinds.size();
  }

  KeptItems(KeptWork work, WriteBack writeBack, Remote remote) {
    this(
        List.of(
            KeptUnpublished.of(work),
            new KeptRefused(writeBack.backlog),
            new KeptConflicts(writeBack.conflicts::list, writeBack.conflicts::forget),
            new KeptOnServer(remote)));
  }

  /** For a cache whose mount is not running. */
  KeptItems(FileCache cache, Journal journal, Inventory inventory) {
    this(
        List.of(
            KeptUnpublished.inIdle(cache),
            new KeptRefused(new Backlog(journal)),
            new KeptPending(inventory),
            new KeptConflicts(
                journal.conflicts::list, id -> journal.conflicts.forget(Set.of(id)))));
  }

  List<KeptItem> list() {
    return kinds.stream().flatMap(kind -> kind.list().stream()).toList();
  }

  /** What writes the item's content to an empty file. */
  Consumer<Fd> contentOf(String id) {
    return kindOf(id).contentOf(numberOf(id));
  }

  void discard(String id) {
    kindOf(id).discard(numberOf(id));
  }

  private KeptKind kindOf(String id) {
    return kinds.stream()
        .filter(kind -> id.indexOf(kind.letter()) == 0)
        .findFirst()
        .orElseThrow(() -> KeptKind.unknown(id));
  }

  private static long numberOf(String id) {
    return Disk.idOf(id.substring(1)).orElseThrow(() -> KeptKind.unknown(id));
  }
}
