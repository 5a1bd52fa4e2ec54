package dev.larder.it.harness;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Two machines' views of one directory, which holds an export and its servers' state. */
public record Storage(Rig rig, Path viewA, Path viewB) {
  /**
   * A local directory, unless the system properties {@code larder.storageA} and {@code
   * larder.storageB} name two mounts of one cluster volume; then each run leaves a new directory
   * there.
   */
  public static Storage of(Rig rig) {
    String viewA = System.getProperty("larder.storageA");
    String viewB = System.getProperty("larder.storageB");
    if (viewA == null && viewB == null) {
      return new Storage(rig, rig.dir("storage"), rig.dir("storage"));
    }
    if (viewA == null || viewB == null) {
      throw new IllegalArgumentException("Set both larder.storageA and larder.storageB");
    }
    Path run = rig.scratch().getFileName();
    return new Storage(rig, Path.of(viewA).resolve(run), Path.of(viewB).resolve(run));
  }

  public Server serve(String name, Path view, Launch launch) {
    try {
      return rig.serve(
          name,
          Files.createDirectories(view.resolve("export")),
          view.resolve("state"),
          rig.scratch().resolve("shared.key"),
          launch);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
