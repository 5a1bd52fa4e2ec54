package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * Two mounts of one export, and the servers behind them.
 *
 * @param serverB the same object as {@code serverA} when there is one server
 */
public record Topology(Server serverA, Server serverB, Mount a, Mount b) {

  public static Topology oneServer(Rig rig, Launch server, Launch mounts) {
    Server only = rig.serve("server", server);
    return new Topology(only, only, rig.mount("a", only, mounts), rig.mount("b", only, mounts));
  }

  /**
   * Two servers with {@code --shared-storage}. They share a local directory, unless the system
   * properties {@code larder.storageA} and {@code larder.storageB} name two mounts of one cluster
   * volume; then each run leaves a new directory there.
   */
  public static Topology sharedStorage(Rig rig, Launch servers, Launch mounts) {
    String viewA = System.getProperty("larder.storageA");
    String viewB = System.getProperty("larder.storageB");
    if (viewA == null && viewB == null) {
      Path storage = rig.dir("storage");
      return sharedStorage(rig, storage, storage, servers, mounts);
    }
    if (viewA == null || viewB == null) {
      throw new IllegalArgumentException("Set both larder.storageA and larder.storageB");
    }
    Path run = rig.scratch().getFileName();
    return sharedStorage(
        rig, Path.of(viewA).resolve(run), Path.of(viewB).resolve(run), servers, mounts);
  }

  /** Two servers, each with its own view of one directory that holds the export and the state. */
  public static Topology sharedStorage(
      Rig rig, Path viewA, Path viewB, Launch servers, Launch mounts) {
    Server first = serveShared(rig, "server-a", viewA, servers);
    Server second = serveShared(rig, "server-b", viewB, servers);
    return new Topology(
        first, second, rig.mount("a", first, mounts), rig.mount("b", second, mounts));
  }

  /** The export, as the first server sees it. */
  public Path export() {
    return serverA.export();
  }

  private static Server serveShared(Rig rig, String name, Path storage, Launch launch) {
    try {
      return rig.serve(
          name,
          Files.createDirectories(storage.resolve("export")),
          storage.resolve("state"),
          rig.scratch().resolve("shared.key"),
          launch.andFlags("--shared-storage"));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
