package dev.larder.proxy;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Remote;
import java.time.Instant;
import java.util.List;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Versions that a close replaced unseen, and that the server keeps. */
record KeptOnServer(Remote remote) implements KeptKind {
  private static final Logger LOG = LoggerFactory.getLogger(KeptOnServer.class);

  @Override
  public char letter() {
    return 'c';
  }

  @Override
  public List<KeptItem> list() {
    try {
      return remote.isDown() ? List.of() : conflicts().stream().map(this::describe).toList();
    } catch (FsException e) {
      // The other kinds must stay in reach when the server is not.
      LOG.warn("cannot list the server's conflicts: {}", e.getMessage());
      return List.of();
    }
  }

  private KeptItem describe(Reply.Conflict conflict) {
    return new KeptItem(
        idOf(conflict.id()),
        KeptItem.Kind.CONFLICT,
        conflict.path(),
        conflict.size(),
        Instant.EPOCH.plusNanos(conflict.time()),
        Text.printable(conflict.reason()),
        true);
  }

  @Override
  public Consumer<Fd> contentOf(long number) {
    return target -> download(find(number), target);
  }

  private void download(Reply.Conflict conflict, Fd target) {
    target.truncate(conflict.size());
    for (long offset = 0; offset < conflict.size(); ) {
      Request.ReadConflict request = new Request.ReadConflict(conflict.id(), offset);
      byte[] data = remote.call(Request.Lane.DEMAND, request).reply().data();
      if (data.length == 0) {
        throw new FsException(Errno.EIO, "the server's copy is cut short");
      }
      for (Ranges.Range pages : Blocks.nonZeroPages(data).list()) {
        target.write(offset + pages.start(), data, (int) pages.start(), (int) pages.length());
      }
      offset += data.length;
    }
  }

  @Override
  public void discard(long number) {
    remote.call(new Request.DropConflict(find(number).id()));
  }

  private List<Reply.Conflict> conflicts() {
    return remote.call(new Request.ListConflicts()).reply().conflicts();
  }

  private Reply.Conflict find(long number) {
    return conflicts().stream()
        .filter(each -> each.id() == number)
        .findFirst()
        .orElseThrow(() -> KeptKind.unknown(idOf(number)));
  }
}
