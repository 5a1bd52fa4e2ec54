package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Storage;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.nio.file.Files;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Many clients with leases on one directory, through a change that all must hear and a takeover.
 */
@Tag("long")
class ThousandClientsIT {
  private static final int CHANGES = 5;

  /** How many connect at once. Real mounts each have a processor of their own for the handshake. */
  private static final int DIALERS = 32;

  @RegisterExtension final Rig rig = new Rig();

  private final ExecutorService dialers = Executors.newFixedThreadPool(DIALERS);

  @AfterEach
  void stopDialers() {
    dialers.shutdownNow();
  }

  @Test
  @Timeout(value = 10, unit = TimeUnit.MINUTES)
  void allHearOfAChangeAndComeThroughATakeover() throws Exception {
    int count = Integer.getInteger("larder.clients", 200);
    Storage storage = Storage.of(rig);
    Launch launch = Launch.with("--failover").andJvm("-Xmx1g");
    Server active = storage.serve("active", storage.viewA(), launch);
    Server standby = storage.serve("standby", storage.viewB(), launch);
    Files.writeString(active.export().resolve("file"), "content");
    System.out.println("No clients: " + Usage.of(rig, active.pid()));

    long start = System.nanoTime();
    List<Client> clients =
        forEach(Collections.nCopies(count, active), server -> withLease(new Client(server)));
    report("All connected", start);
    System.out.println(count + " clients: " + Usage.of(rig, active.pid()));
    changeForAll(clients);

    start = System.nanoTime();
    active.kill();
    Site.soon().until(() -> standby.log().contains("now the active one"));
    report("The standby serves", start);
    clients = forEach(clients, client -> returnTo(standby, client));
    report("All are back", start);
    changeForAll(clients);
    System.out.println(count + " clients: " + Usage.of(rig, standby.pid()));
    clients.forEach(Client::close);
  }

  private static Client withLease(Client client) {
    assertThat(client.stat(Client.named("file")).leased()).isTrue();
    return client;
  }

  private static Client returnTo(Server server, Client earlier) {
    Client client = earlier.reconnect(server);
    assertThat(client.standing())
        .as("it may take its locks back")
        .isEqualTo(Reply.Standing.RECLAIM);
    client.call(new Request.Ready());
    return withLease(client);
  }

  /** One client changes the file's mode. By its answer every other one has heard. */
  private static void changeForAll(List<Client> clients) {
    Client author = clients.get(0);
    Ref file = author.find("file");
    for (int round = 0; round < CHANGES; round++) {
      int mode = 0600 + round;
      clients.forEach(client -> client.notices().clear());
      long start = System.nanoTime();
      author.call(new Request.SetAttr(author.newOp(), file, AttrChange.ofMode(mode)));
      report("A change", start);
      assertThat(clients.subList(1, clients.size()))
          .allMatch(client -> hasHeard(client, file.id(), mode));
      // The server also passes on what inotify tells it of that change.
      Threads.sleep(1000);
    }
  }

  private static boolean hasHeard(Client client, long file, int mode) {
    return client.notices().stream()
        .anyMatch(
            notice ->
                notice instanceof Notice.Update update
                    && update
                        .facts()
                        .attr(file)
                        .filter(attr -> (attr.mode() & 0777) == mode)
                        .isPresent());
  }

  private <T> List<Client> forEach(List<T> all, Function<T, Client> connect) {
    List<CompletableFuture<Client>> started =
        all.stream()
            .map(each -> CompletableFuture.supplyAsync(() -> connect.apply(each), dialers))
            .toList();
    return started.stream().map(CompletableFuture::join).toList();
  }

  private static void report(String what, long startNanos) {
    System.out.printf("%s: %.3f s%n", what, (System.nanoTime() - startNanos) / 1e9);
  }
}
