package dev.larder.it.harness;

import com.google.gson.JsonParser;
import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.output.Json;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** A {@code larder mount --foreground} process. */
public final class Mount extends LarderProcess {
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
    run(arguments, "Mounted ");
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
}
