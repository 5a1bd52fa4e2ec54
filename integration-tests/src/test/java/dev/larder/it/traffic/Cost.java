package dev.larder.it.traffic;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Status;

/**
 * What an action put on the wire. A request takes one round trip at most, so a bound on requests is
 * a bound on round trips. The relay counts the bytes, with TLS and heartbeats.
 */
record Cost(long requests, long sent, long received) {

  /** Something done on a mount. */
  interface Action {
    void run() throws Exception;
  }

  static Cost of(Mount mount, Relay relay, Action action) throws Exception {
    Status before = mount.status();
    long sent = relay.bytesToServer();
    long received = relay.bytesToClient();
    action.run();
    long requests = mount.status().requests() - before.requests();
    return new Cost(requests, relay.bytesToServer() - sent, relay.bytesToClient() - received);
  }

  long bytes() {
    return sent + received;
  }
}
