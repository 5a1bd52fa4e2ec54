package dev.larder.proxy.remote;

import dev.larder.protocol.Facts;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** What the layers above hear from the connection. */
public interface Events {
  /**
   * Called on a connection's reader, before the reply or notice has any other effect. It must not
   * wait for the server.
   */
  void learn(Facts facts, long sequence, List<Long> forgotten, boolean isNotice);

  /** Returns once the kernel has dropped what the facts so far have outdated. */
  void settle();

  void recall(long directory, long sequence);

  /** Takes back, over a new link and before any other call uses it, what the last one held. */
  void resume(Link link);

  /**
   * Completes when the server has what other mounts must not go on without. The mount says that it
   * is ready only then, and uses the link meanwhile.
   */
  default CompletableFuture<?> catchUp(Link link) {
    return CompletableFuture.completedFuture(null);
  }
}
