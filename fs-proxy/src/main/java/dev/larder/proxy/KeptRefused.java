package dev.larder.proxy;

import dev.larder.protocol.sys.Fd;
import dev.larder.proxy.journal.Backlog;
import java.time.Instant;
import java.util.List;
import java.util.function.Consumer;

/** Changes in the journal that the server has refused, or that damage keeps from being sent. */
record KeptRefused(Backlog backlog) implements KeptKind {
  @Override
  public char letter() {
    return 'j';
  }

  @Override
  public List<KeptItem> list() {
    return backlog.items().stream().map(this::describe).toList();
  }

  private KeptItem describe(Backlog.Item changes) {
    return new KeptItem(
        idOf(changes.id()),
        KeptItem.Kind.UNPUBLISHED,
        changes.path(),
        changes.size(),
        Instant.EPOCH.plusNanos(changes.time()),
        changes.reason(),
        changes.whole());
  }

  @Override
  public Consumer<Fd> contentOf(long number) {
    return target -> backlog.export(number, target);
  }

  @Override
  public void discard(long number) {
    backlog.discard(number);
  }
}
