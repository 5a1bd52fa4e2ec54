package dev.larder.it.harness;

import com.google.gson.JsonParser;
import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.output.Json;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.files.Note;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** A {@code larder mount --foreground} process. */
public final class Mount extends LarderProcess {
  private static final int START_TRIES = 5;

  private final String address;
  private final Path keyFile;
  private final Path dir;
  private final Path cacheDir;

  Mount(
      Rig rig, String name, String address, Path keyFile, Path dir, Path cacheDir, Launch launch) {
    super(rig, name, launch);
    this.address = address;
    this.keyFile = keyFile;
    this.dir = dir;
    this.cacheDir = cacheDir;
  }

  @Override
  public void start() {
    List<String> arguments =
        new ArrayList<>(List.of("mount", address, dir.toString(), "--foreground"));
    arguments.addAll(List.of("--key-file", keyFile.toString(), "--cache-dir", cacheDir.toString()));
    for (int tries = 1; ; tries++) {
      try {
        run(arguments, "Mounted ");
        return;
      } catch (AssertionError e) {
        // On a busy machine a JVM that has just started can miss a test's short lease, and give up.
        if (tries == START_TRIES || !String.valueOf(e.getMessage()).contains("does not answer")) {
          throw e;
        }
      }
    }
  }

  /** The mount point. */
  public Path dir() {
    return dir;
  }

  /** A path inside the mount. */
  public Path path(String relative) {
    return dir.resolve(relative);
  }

  public Path cacheDir() {
    return cacheDir;
  }

  /** Whether the kernel lists the mount, dead or alive. */
  public boolean isMounted() {
    return MountTable.under(dir).contains(dir);
  }

  /** A plain unmount by the system's own tool; returns the exit code of the mount's process. */
  public int unmount() {
    rig.shell().exec("fusermount", "-u", dir.toString()).ok();
    return awaitExit();
  }

  /** Unmounts, and mounts again on the same cache. */
  public void remount() {
    unmount();
    start();
  }

  /** The answer of {@code larder status --json}, without the cost of starting a JVM. */
  public Status status() {
    try {
      String json = Json.write(new ControlClient(Mounts.around(dir)).status());
      return new Status(JsonParser.parseString(json).getAsJsonObject());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Whether a close has come so far that the next mount would finish it. */
  public boolean hasNotedAPublish() {
    return Disk.list(cacheDir.resolve("work")).stream()
        .filter(name -> name.endsWith(".note"))
        .flatMap(name -> Sealed.read(Note.class, cacheDir.resolve("work").resolve(name)).stream())
        .anyMatch(note -> note.publish().isPresent());
  }
}
