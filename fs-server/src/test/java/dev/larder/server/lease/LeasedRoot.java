package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.server.export.Item;
import dev.larder.server.session.FakeMount;
import dev.larder.server.session.Sessions;
import dev.larder.server.store.TestStore;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;

/** An export with its leases and delegations, and a mount {@code a} that has entered its root. */
abstract class LeasedRoot {
  final Inotify inotify = new Inotify();
  final Leases leases = new Leases(inotify, true, null);
  TestStore store;
  Sessions sessions;
  Delegations delegations;
  Observer observer;
  Announcer announcer;
  FakeMount a;
  Item root;

  @BeforeEach
  void start(@TempDir Path scratch) {
    store = new TestStore(scratch);
    sessions = new Sessions(store.state, store.registry, store.clock);
    Sequence sequence = new Sequence();
    delegations = new Delegations(leases, sessions, sequence);
    observer =
        new Observer(store.export, leases, delegations, sequence, store.inodeLocks, store.versions);
    announcer = new Announcer(observer, leases, delegations, sessions);
    sessions.whenEnded(leases::release);
    sessions.whenEnded(delegations::release);
    a = new FakeMount(sessions, 1);
    root = store.item("");
    assertThat(observer.enter(a.session(), root)).isTrue();
  }

  @AfterEach
  void stop() {
    inotify.close();
    store.close();
  }
}
