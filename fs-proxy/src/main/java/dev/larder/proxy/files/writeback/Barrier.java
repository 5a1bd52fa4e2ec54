package dev.larder.proxy.files.writeback;

import dev.larder.protocol.FsException;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.remote.EarlierChanges;
import dev.larder.proxy.remote.Remote;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;

/** Makes whatever bypasses the journal wait until the server has the changes before it. */
final class Barrier implements EarlierChanges {
  private final Journal journal;
  private final Remote remote;
  private final OfflineMode offline;

  /** Changes on their way that make a path of ours differ from the server's. */
  final AtomicInteger moves = new AtomicInteger();

  /** Until an earlier process's hidden changes are sent, the server's answers would lack them. */
  private volatile boolean awaitsInherited;

  Barrier(Journal journal, Remote remote, OfflineMode offline) {
    this.offline = offline;
    this.journal = journal;
    this.remote = remote;
  }

  /** Call it once the journal is loaded. */
  void inherit() {
    awaitsInherited = journal.hasHidden();
  }

  @Override
  public void awaitAll() {
    if (!journal.isDrained()) {
      try {
        await(journal.last());
      } catch (FsException e) {
        // No program depends on changes that none has seen.
        if (journal.hasShown() || Remote.isUnanswered(e)) {
          throw e;
        }
      }
    }
  }

  @Override
  public void awaitMoves() {
    if (moves.get() > 0 || awaitsInherited) {
      awaitAll();
      awaitsInherited = false;
    }
  }

  @Override
  public boolean worksOffline() {
    return offline.state().isLocal();
  }

  @Override
  public boolean checkOffline() {
    return offline.refresh().isLocal();
  }

  void await(long through) {
    CompletableFuture<Void> sent = journal.whenSent(through);
    try {
      if (!sent.isDone()) {
        remote.awaitConnection();
      }
      remote.await(sent);
    } finally {
      sent.cancel(false);
    }
  }
}
