package dev.larder.proxy;

import dev.larder.protocol.sys.Fd;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.KeptWork;
import dev.larder.proxy.files.WorkFiles;
import java.time.Instant;
import java.util.List;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;

/** Files in the cache that were never closed, or whose close failed. */
record KeptUnpublished(
    Supplier<List<KeptWork.Item>> files, BiConsumer<Long, Fd> exporter, LongConsumer discarder)
    implements KeptKind {
  /** For a running mount, which leaves out open files and fills gaps from the server. */
  static KeptUnpublished of(KeptWork work) {
    return new KeptUnpublished(work::list, work::export, work::discard);
  }

  static KeptUnpublished inIdle(FileCache cache) {
    WorkFiles work = new WorkFiles(cache.directory());
    return new KeptUnpublished(
        () -> work.describe(cache.directory().workIds()), work::export, cache::discardWork);
  }

  @Override
  public char letter() {
    return 'u';
  }

  @Override
  public List<KeptItem> list() {
    return files.get().stream().map(this::describe).toList();
  }

  private KeptItem describe(KeptWork.Item file) {
    return new KeptItem(
        idOf(file.id()),
        KeptItem.Kind.UNPUBLISHED,
        file.path(),
        file.size(),
        Instant.EPOCH.plusNanos(file.time()),
        file.reason(),
        file.whole());
  }

  @Override
  public Consumer<Fd> contentOf(long number) {
    return target -> exporter.accept(number, target);
  }

  @Override
  public void discard(long number) {
    discarder.accept(number);
  }
}
