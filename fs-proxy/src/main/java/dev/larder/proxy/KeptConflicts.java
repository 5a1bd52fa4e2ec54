package dev.larder.proxy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Fd;
import dev.larder.proxy.journal.Conflict;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;

/** Changes of this cache's journal that met someone else's. Their copies are in the export. */
record KeptConflicts(Supplier<List<Conflict>> conflicts, LongConsumer forgetter)
    implements KeptKind {
  @Override
  public char letter() {
    return 'm';
  }

  @Override
  public List<KeptItem> list() {
    return conflicts.get().stream().map(this::describe).toList();
  }

  private KeptItem describe(Conflict conflict) {
    return new KeptItem(
        idOf(conflict.id()),
        KeptItem.Kind.CONFLICT,
        conflict.path(),
        conflict.size(),
        Instant.EPOCH.plusNanos(conflict.time()),
        conflict.reason(),
        true,
        Optional.of(conflict.copy()).filter(copy -> conflict.hasCopy()),
        Optional.of(Text.printable(conflict.host())));
  }

  @Override
  public Consumer<Fd> contentOf(long number) {
    throw new FsException(
        Errno.EINVAL,
        "the cache has no content for " + idOf(number) + ": what there is, is in the export");
  }

  @Override
  public void discard(long number) {
    forgetter.accept(number);
  }
}
