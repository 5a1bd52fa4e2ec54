package dev.larder.it.faults;

import com.google.gson.Gson;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;

/** A server, mount A behind a relay, and mount B as a witness. */
public record Site(Rig rig, Server server, Relay link, Mount a, Mount b) {
  public static final Duration LEASE = Duration.ofSeconds(2);
  public static final Launch SERVER = Launch.DEFAULT.andLease(LEASE);

  /** An item that {@code larder recover} lists. */
  public record Kept(String id, String kind, String path, long size) {}

  public static Site of(Rig rig, Server server, Launch mountA) {
    return of(rig, server, rig.scratch().resolve("a-cache"), mountA);
  }

  public static Site of(Rig rig, Server server, Path cacheOfA, Launch mountA) {
    Site site = alone(rig, server, cacheOfA, mountA);
    return new Site(rig, server, site.link, site.a, rig.mount("b", server));
  }

  /** Saves the start of a witness, for a test that has no use for one. B is then A. */
  public static Site alone(Rig rig, Server server, Launch mountA) {
    return alone(rig, server, rig.scratch().resolve("a-cache"), mountA);
  }

  public static Site alone(Rig rig, Server server, Path cacheOfA, Launch mountA) {
    Relay link = rig.relay(server.port());
    Mount a = rig.mount("a", link.address(), server.keyFile(), cacheOfA, mountA);
    return new Site(rig, server, link, a, a);
  }

  public static ConditionFactory soon() {
    return Awaitility.await()
        .atMost(Duration.ofSeconds(30))
        .pollInterval(Duration.ofMillis(10))
        .pollInSameThread();
  }

  /** Knows the mounts as A and B, the export as E, and a local directory as L. */
  public Shell shell() {
    return rig.shell()
        .with("A", a.dir())
        .with("B", b.dir())
        .with("E", server.export())
        .with("L", rig.dir("local"));
  }

  public Program program() {
    return new Program(shell());
  }

  /** What mount A lists as kept for a file. */
  public List<Kept> kept(String path) {
    String json = rig.shell().larder("recover", a.dir().toString(), "--json").ok();
    return Stream.of(new Gson().fromJson(json, Kept[].class))
        .filter(item -> ("/" + item.path).endsWith("/" + path))
        .toList();
  }

  /** Restores an item to L/restored, and returns what the command said. */
  String restore(Kept item) {
    return shell()
        .with("ID", item.id)
        .ok(
            "rm -f \"$L/restored\"; larder recover \"$A\" --restore \"$ID\" --to \"$L/restored\" 2>&1");
  }

  /** Returns when the relay has passed this many more bytes, in both directions together. */
  void awaitTraffic(long bytes) {
    long goal = link.bytes() + bytes;
    soon().pollInterval(Duration.ofMillis(1)).until(() -> link.bytes() >= goal);
  }
}
