package dev.larder.proxy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Fd;
import dev.larder.proxy.journal.Inventory;
import java.time.Instant;
import java.util.List;
import java.util.function.Consumer;

/** Files whose content waits in the journal of a mount that is not running. */
record KeptPending(Inventory inventory) implements KeptKind {
  @Override
  public char letter() {
    return 'p';
  }

  @Override
  public List<KeptItem> list() {
    return inventory.files().stream().map(this::describe).toList();
  }

  private KeptItem describe(Inventory.File file) {
    return new KeptItem(
        idOf(file.id()),
        KeptItem.Kind.PENDING,
        file.path(),
        file.size(),
        Instant.EPOCH.plusNanos(file.time()),
        (file.whole() ? "" : "only its appended end is here; ")
            + "it waits for the next mount of its export",
        file.whole());
  }

  @Override
  public Consumer<Fd> contentOf(long number) {
    return target -> inventory.export(number, target);
  }

  @Override
  public void discard(long number) {
    throw new FsException(
        Errno.EINVAL,
        "later changes may build on a pending file; to drop them all, delete the cache directory");
  }
}
