package dev.larder.it.faults;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Fails or kills a process at a chosen one of its disk calls, by way of {@code tripwire.c}. */
public final class Tripwire {
  /** In place of an errno. */
  public static final int KILL = 0;

  private final Path dir;

  public Tripwire(Rig rig) {
    dir = rig.dir("tripwire");
    Path source = Rig.root().resolve("integration-tests/src/test/c/tripwire.c");
    rig.shell().exec("gcc", "-Wall", "-Werror", "-o", dir + "/tripwire", source.toString()).ok();
  }

  public Launch around(Launch launch) {
    return launch.andWrapper(dir + "/tripwire", dir.toString());
  }

  /** Makes {@code count} calls fail, from the one with this number on. The next call is 1. */
  public void arm(int step, int errno, int count) throws IOException {
    Files.writeString(dir.resolve("steps"), "");
    Files.writeString(dir.resolve("plan"), step + " " + errno + " " + count);
  }

  /** Returns the calls that were made or tried since {@link #arm}. */
  public List<String> disarm() throws IOException {
    Files.delete(dir.resolve("plan"));
    return calls();
  }

  List<String> calls() throws IOException {
    return Files.readAllLines(dir.resolve("steps"));
  }
}
