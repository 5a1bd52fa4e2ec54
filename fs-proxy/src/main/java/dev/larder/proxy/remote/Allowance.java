package dev.larder.proxy.remote;

import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Request;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.Future;

/**
 * Lets the transfers of one direction go once their bytes are paid for, at a given rate. Those that
 * a program waits for and those in the background have a queue each, and share the rate while both
 * wait. Not thread-safe.
 */
final class Allowance {
  /** {@code stage} is the upload that it belongs to, or 0. */
  record Transfer(long bytes, long stage, Future<?> reply, Runnable send) {}

  private static final class Line {
    final Deque<Transfer> waiting = new ArrayDeque<>();
    double credit;

    boolean isOwing() {
      return !waiting.isEmpty() || credit < 0;
    }

    void earn(double bytes) {
      credit = waiting.isEmpty() ? Math.min(0, credit + bytes) : credit + bytes;
    }

    void sendPaid(long rate) {
      for (Transfer next = waiting.peek(); next != null; next = waiting.peek()) {
        if (!next.reply.isDone()) {
          if (rate != 0 && credit < next.bytes) {
            return;
          }
          credit -= next.bytes;
          next.send.run();
        }
        waiting.remove();
      }
      // What was saved at a higher rate must not let a lower one be exceeded for long.
      credit = rate == 0 ? 0 : Math.min(credit, Limits.CHUNK_BYTES);
    }
  }

  /** An idle queue saves up this much time, so that a small transfer need not wait. */
  private static final double SAVED_SECONDS = 0.1;

  private final Line demand = new Line();
  private final Line bulk = new Line();
  private long lastMillis;

  Allowance(long now) {
    lastMillis = now;
  }

  /** Call {@link #advance} before and after it. */
  void add(Request.Lane lane, Transfer transfer) {
    lineOf(lane).waiting.add(transfer);
  }

  /** Corrects what a transfer has paid, once its size is known. */
  void refund(Request.Lane lane, long bytes) {
    lineOf(lane).credit += bytes;
  }

  boolean isWaiting() {
    return !demand.waiting.isEmpty() || !bulk.waiting.isEmpty();
  }

  boolean holdsPartOf(long stage) {
    return bulk.waiting.stream().anyMatch(it -> it.stage == stage && !it.reply.isDone());
  }

  /** Credits the time since the last call, and sends what is paid for. A rate of 0 sends all. */
  void advance(long now, long rate) {
    double earned = (now - lastMillis) / 1000.0 * rate;
    lastMillis = now;
    if (demand.isOwing() && bulk.isOwing()) {
      demand.earn(earned / 2);
      bulk.earn(earned / 2);
    } else if (demand.isOwing() || bulk.isOwing()) {
      (bulk.isOwing() ? bulk : demand).earn(earned);
    } else {
      demand.credit =
          Math.max(demand.credit, Math.min(rate * SAVED_SECONDS, demand.credit + earned));
    }
    demand.sendPaid(rate);
    bulk.sendPaid(rate);
  }

  private Line lineOf(Request.Lane lane) {
    return lane == Request.Lane.BULK ? bulk : demand;
  }
}
