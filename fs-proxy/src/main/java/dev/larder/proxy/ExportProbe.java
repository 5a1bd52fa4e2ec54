package dev.larder.proxy;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Limits;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Connection;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Dialer;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Asks which export is served, before a cache is chosen for it. */
public final class ExportProbe {
  private static final long STANDBY_PAUSE_MILLIS = 500;

  private ExportProbe() {}

  /**
   * The greeting of the first of the servers to answer. If none does, the result fails with the
   * {@link SetupException} that says most.
   */
  public static CompletableFuture<Reply.Welcome> ask(List<Endpoint> servers, Dialer dialer) {
    CompletableFuture<Reply.Welcome> first = new CompletableFuture<>();
    List<RuntimeException> failures = new ArrayList<>();
    for (Endpoint server : servers) {
      Threads.start(
          "probe",
          () -> {
            try {
              greetWhenActive(server, dialer, first);
            } catch (RuntimeException e) {
              synchronized (failures) {
                boolean silent = e instanceof SetupException setup && Dialer.weightOf(setup) == 0;
                failures.add(silent ? failures.size() : 0, e);
                if (failures.size() == servers.size()) {
                  first.completeExceptionally(failures.get(0));
                }
              }
            }
          });
    }
    return first;
  }

  private static void greetWhenActive(
      Endpoint server, Dialer dialer, CompletableFuture<Reply.Welcome> result) {
    long end = Posix.uptimeMillis() + Dialer.TAKEOVER_MILLIS;
    while (!result.isDone()) {
      try {
        greet(server, dialer, result);
      } catch (SetupException e) {
        if (!Dialer.isFromStandby(e) || Posix.uptimeMillis() > end) {
          throw e;
        }
        Threads.sleep(STANDBY_PAUSE_MILLIS);
      }
    }
  }

  private static void greet(
      Endpoint server, Dialer dialer, CompletableFuture<Reply.Welcome> result) {
    Dialer.Greeted greeted =
        dialer.dial(server, new SecureRandom().nextLong(), 1, Request.Lane.CONTROL, 0);
    try (Connection connection = greeted.connection()) {
      connection.setTimeout(5000);
      connection.send(2, new Request.Goodbye(false));
      result.complete(greeted.welcome());
      connection.receive(Limits.FRAME_BYTES);
    } catch (IOException e) {
      // The session then ends with its lease.
      result.complete(greeted.welcome());
    }
  }
}
