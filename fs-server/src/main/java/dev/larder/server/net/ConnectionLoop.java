package dev.larder.server.net;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Threads;
import dev.larder.protocol.fence.Fences;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.session.Session;
import dev.larder.server.support.Closer;
import dev.larder.server.support.ServerLimits;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Reads authenticated connections' requests, within the limits on threads and memory. */
public final class ConnectionLoop {
  private record Share(Semaphore incoming, Semaphore outgoing) {}

  private static final Logger LOG = LoggerFactory.getLogger(ConnectionLoop.class);

  /** A name in a listing, with its attributes. */
  private static final long USUAL_NAME_BYTES = 160;

  private static final long IDLE_POLL_MILLIS = 10;

  private final Function<Session, Reply.Pulse> pulse;
  private final Dispatcher dispatcher;
  private final Executor workers;
  private final Semaphore requests = new Semaphore(ServerLimits.REQUESTS);

  // Two budgets, because a request holds incoming memory while it waits for outgoing memory.
  private final HeapBudget incoming = new HeapBudget();
  private final HeapBudget outgoing = new HeapBudget();

  private final AtomicInteger underWay = new AtomicInteger();
  private final LongAdder served = new LongAdder();
  private final LongAdder refused = new LongAdder();

  public ConnectionLoop(
      Dispatcher dispatcher, Function<Session, Reply.Pulse> pulse, Executor workers) {
    this.pulse = pulse;
    this.dispatcher = dispatcher;
    this.workers = workers;
  }

  public long served() {
    return served.sum();
  }

  public long refused() {
    return refused.sum();
  }

  /** Waits this long at most until no request is being served. */
  public void awaitIdle(long millis) {
    for (long waited = 0; underWay.get() > 0 && waited < millis; waited += IDLE_POLL_MILLIS) {
      Threads.sleep(IDLE_POLL_MILLIS);
    }
  }

  /** Returns only by throwing, when the connection ends. */
  void run(Session session, Request.Lane lane, SocketPeer peer, Connection connection)
      throws IOException {
    Semaphore bulkTurn = new Semaphore(1);
    try {
      readAll(session, lane, peer, connection, bulkTurn);
    } finally {
      // The next link waits for this thread, so that no old upload lands after a new one.
      bulkTurn.acquireUninterruptibly();
    }
  }

  private void readAll(
      Session session,
      Request.Lane lane,
      SocketPeer peer,
      Connection connection,
      Semaphore bulkTurn)
      throws IOException {
    Semaphore inFlight = new Semaphore(ServerLimits.REQUESTS_PER_CONNECTION);
    // Two, so that a batch gets past a publish that waits for another mount's batch.
    Share share =
        new Share(
            HeapBudget.connectionShare(lane == Request.Lane.CONTROL ? 1 : 2),
            HeapBudget.connectionShare(1));
    while (true) {
      Closer memory = new Closer();
      Frame frame;
      try {
        frame =
            connection.receive(
                Limits.FRAME_BYTES, size -> memory.add(incoming.take(share.incoming, size)));
      } catch (IOException | RuntimeException | Error e) {
        memory.close();
        throw e;
      }
      if (frame.message() instanceof Request.Acknowledge acknowledge) {
        session.acknowledge(acknowledge.notice());
      } else if (frame.message() instanceof Request.Heartbeat) {
        if (Fences.allow(Long.MAX_VALUE)) {
          session.renew(peer, frame.id(), pulse.apply(session));
        }
      } else if (lane == Request.Lane.BULK) {
        // One at a time: uploads land in order, and the socket's buffers do the queueing.
        bulkTurn.acquireUninterruptibly();
        memory.<Held>add(bulkTurn::release);
        if (frame.message() instanceof Request.Stage) {
          // The next chunk is decrypted while this one goes to the disk.
          serveAside(session, peer, share, frame, memory);
        } else {
          serve(session, peer, share, frame, memory);
        }
      } else if (admit(inFlight, memory)) {
        serveAside(session, peer, share, frame, memory);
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

  private void serveAside(Session session, SocketPeer peer, Share share, Frame frame, Held held) {
    try {
      workers.execute(() -> serve(session, peer, share, frame, held));
    } catch (RuntimeException | Error noThread) {
      held.close();
      throw noThread;
    }
  }

  private void serve(Session session, SocketPeer peer, Share share, Frame frame, Held held) {
    try (held;
        Held memory = outgoing.take(share.outgoing, replyBytes(frame.message()))) {
      if (peer.isClosed()) {
        return;
      }
      served.increment();
      Reply reply = answer(session, peer, frame.message());
      if (frame.id() != 0) {
        peer.send(frame.id(), reply);
      }
    } catch (FsException e) {
      fail(peer, frame, e.errno(), e.getMessage());
    } catch (RuntimeException | Error e) {
      fail(peer, frame, Errno.EIO, "the server failed; see its log");
      LOG.error("cannot answer {}", session, e);
    }
  }

  private Reply answer(Session session, SocketPeer peer, Message request) {
    underWay.incrementAndGet();
    try {
      Fences.pass();
      Reply reply = dispatcher.answer(session, peer, request);
      // If the storage was lost meanwhile, neither a result nor an error may count.
      Fences.pass();
      return reply;
    } finally {
      underWay.decrementAndGet();
    }
  }

  // If even this cannot be sent, a closed connection makes the mount ask again.
  private static void fail(SocketPeer peer, Frame request, int errno, String message) {
    try {
      if (request.id() != 0) {
        peer.send(request.id(), new Reply.Failure(errno, message));
      }
    } catch (RuntimeException | Error e) {
      peer.close();
      throw e;
    }
  }

  private static long replyBytes(Message request) {
    if (request instanceof Request.Read read) {
      return Math.min(Limits.CHUNK_BLOCKS, read.hashes().size()) * (long) Blocks.SIZE;
    } else if (request instanceof Request.Open) {
      return Blocks.SIZE;
    } else if (request instanceof Request.ListTree tree) {
      return Math.min(Limits.TREE_NAMES, tree.names()) * USUAL_NAME_BYTES;
    }
    boolean chunk =
        request instanceof Request.Prefetch
            || request instanceof Request.FetchFiles
            || request instanceof Request.Follow
            || request instanceof Request.ReadParts
            || request instanceof Request.ListPieces
            || request instanceof Request.Offer
            || request instanceof Request.StageCopy
            || request instanceof Request.ReadStage
            || request instanceof Request.ReadConflict;
    return chunk ? Limits.CHUNK_BYTES : 0;
  }
}
