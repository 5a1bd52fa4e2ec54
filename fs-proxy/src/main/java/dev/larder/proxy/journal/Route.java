package dev.larder.proxy.journal;

import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;

/** A link, or whichever link is current. */
interface Route {
  <R extends Reply> CompletableFuture<Answer<R>> send(Request.Lane lane, Request<R> request);

  default <R extends Reply> Answer<R> call(Request<R> request) {
    return join(send(Request.Lane.DEMAND, request));
  }

  static <T> T join(CompletableFuture<T> reply) {
    try {
      return reply.join();
    } catch (CompletionException e) {
      throw Link.errorOf(e);
    }
  }
}
