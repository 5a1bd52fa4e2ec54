package dev.larder.server;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.LongAdder;

/** Reads authenticated connections' requests, within the limits on threads and memory. */
final class RequestLoop {
  /** Smaller requests are not counted, so they never wait for large ones. */
  private static final int COUNTED_BYTES = 16 * 1024;

  /** Content is in memory up to three times: as blocks, encoded, and compressed. */
  private static final int COPIES = 3;

  private final Store store;
  private final Dispatcher dispatcher;
  private final Executor workers;
  private final Semaphore requests = new Semaphore(ServerLimits.REQUESTS);

  // In KiB. Apart, because a request that holds the one may go on to wait for the other.
  private final Semaphore incoming = heapShare();
  private final Semaphore outgoing = heapShare();

  final LongAdder served = new LongAdder();
  final LongAdder refused = new LongAdder();

  RequestLoop(Store store, Dispatcher dispatcher, Executor workers) {
    this.store = store;
    this.dispatcher = dispatcher;
    this.workers = workers;
  }

  /** Returns only by throwing, when the connection ends. */
  void run(Session session, Request.Lane lane, Peer peer, Connection connection)
      throws IOException {
    Semaphore inFlight = new Semaphore(ServerLimits.REQUESTS_PER_CONNECTION);
    while (true) {
      Closer memory = new Closer();
      Frame frame;
      try {
        frame = connection.receive(Limits.FRAME_BYTES, size -> memory.add(take(incoming, size)));
      } catch (IOException | RuntimeException e) {
        memory.close();
        throw e;
      }
      if (frame.message() instanceof Request.Acknowledge acknowledge) {
        session.acknowledge(acknowledge.notice());
      } else if (frame.message() instanceof Request.Heartbeat) {
        session.renew(peer, frame.id(), new Reply.Pulse(store.conflicts.count()));
      } else if (lane == Request.Lane.BULK) {
        // One at a time: uploads land in order, and the socket's buffers do the queueing.
        serve(session, peer, frame, memory);
      } else if (admit(inFlight, memory)) {
        workers.execute(() -> serve(session, peer, frame, memory));
      } else {
        refused.increment();
        memory.close();
        peer.send(frame.id(), new Reply.Failure(Errno.EUSERS, "too many requests in flight"));
      }
    }
  }

  private boolean admit(Semaphore inFlight, Closer held) {
    for (Semaphore limit : List.of(inFlight, requests)) {
      if (!limit.tryAcquire()) {
        return false;
      }
      held.<Held>add(limit::release);
    }
    return true;
  }

  private void serve(Session session, Peer peer, Frame frame, Held held) {
    try (held;
        Held memory = take(outgoing, replyBytes(frame.message()))) {
      if (peer.isClosed()) {
        return;
      }
      served.increment();
      Reply reply = dispatcher.answer(session, peer, frame.message());
      if (frame.id() != 0) {
        peer.send(frame.id(), reply);
      }
    } catch (FsException e) {
      peer.send(frame.id(), new Reply.Failure(e.errno(), e.getMessage()));
    }
  }

  private static long replyBytes(Message request) {
    if (request instanceof Request.Read read) {
      return Math.min(Limits.CHUNK_BLOCKS, read.hashes().size()) * (long) Blocks.SIZE;
    } else if (request instanceof Request.Open) {
      return Blocks.SIZE;
    }
    boolean chunk =
        request instanceof Request.Prefetch
            || request instanceof Request.ReadStage
            || request instanceof Request.ReadConflict;
    return chunk ? Limits.CHUNK_BYTES : 0;
  }

  private static Held take(Semaphore budget, long bytes) {
    if (bytes < COUNTED_BYTES) {
      return () -> {};
    }
    int kibibytes = (int) (COPIES * bytes / 1024);
    budget.acquireUninterruptibly(kibibytes);
    return () -> budget.release(kibibytes);
  }

  private static Semaphore heapShare() {
    long bytes = Math.max(COPIES * Limits.FRAME_BYTES, Runtime.getRuntime().maxMemory() / 5);
    return new Semaphore((int) Math.min(Integer.MAX_VALUE, bytes / 1024), true);
  }
}
