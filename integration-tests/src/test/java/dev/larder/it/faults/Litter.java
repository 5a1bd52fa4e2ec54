package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Server;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/** What a server must not leave behind once its mounts are idle. */
final class Litter {
  private Litter() {}

  static void awaitNone(Server server) {
    await()
        .atMost(Duration.ofSeconds(30))
        .pollDelay(Duration.ZERO)
        .ignoreException(UncheckedIOException.class)
        .untilAsserted(
            () -> {
              assertThat(filesUnder(server.stateDir().resolve("staging"))).isEmpty();
              assertThat(filesUnder(server.stateDir().resolve("journal"))).isEmpty();
            });
  }

  static List<Path> filesUnder(Path directory) {
    try (Stream<Path> paths = Files.walk(directory)) {
      return paths.filter(Files::isRegularFile).toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
