package dev.larder.it.bench;

import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Shell;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A mount of sshfs, rclone or bindfs. */
final class PeerClient extends Client {
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  private final Supplier<Job> starter;
  private Job job;

  PeerClient(Contender peer, Path dir, Shell shell, @Nullable Relay relay, Supplier<Job> starter) {
    super(peer, dir, shell, relay);
    this.starter = starter;
    job = mount();
  }

  static Path cacheDir(Path mountPoint) {
    return Path.of(mountPoint + "-cache");
  }

  @Override
  void remount() {
    unmount();
    job = mount();
  }

  @Override
  long pid() {
    return job.pid();
  }

  @Override
  public void close() {
    unmount();
    shell.with("CACHE", cacheDir(dir)).ok("rm -rf \"$CACHE\"");
  }

  private Job mount() {
    Job started = starter.get();
    await(contender.label)
        .atMost(PATIENCE)
        .pollInterval(Duration.ofMillis(5))
        .until(
            () ->
                !started.isAlive()
                    || Files.readString(Path.of("/proc/self/mounts")).contains(" " + dir + " "));
    if (!started.isAlive()) {
      throw new AssertionError(started.await(PATIENCE));
    }
    return started;
  }

  private void unmount() {
    shell.ok("fusermount -uz \"$DIR\"");
    job.await(PATIENCE);
  }
}
