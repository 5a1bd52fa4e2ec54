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

  /** Changes on their way that make a path of ours differ from the server's. */
  final AtomicInteger moves = new AtomicInteger();

  /** The last entry of an earlier process. No program here has seen those. */
  private volatile long inherited;

  /** No overlay shows them, so until they are sent the server's answers would lack them. */
  private volatile boolean awaitsInherited;

  Barrier(Journal journal, Remote remote) {
    this.journal = journal;
    this.remote = remote;
  }

  /** Call it once the journal is loaded. */
  void inherit() {
    inherited = journal.last();
    awaitsInherited = !journal.isDrained();
  }

  @Override
  public void awaitAll() {
    if (!journal.isDrained()) {
      long last = journal.last();
      try {
        await(last);
      } catch (FsException e) {
        if (last > inherited || Remote.isUnanswered(e)) {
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
