package dev.larder.cli.conflicts;

import dev.larder.cli.input.NativeText;
import dev.larder.protocol.Name;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A private directory, on a disk if possible. It goes with its files when it is closed. */
final class Scratch implements Closeable {
  private @Nullable Path directory;

  /** A path with this name, in a new directory of its own. */
  Path file(String role, Name name) throws IOException {
    if (directory == null) {
      Path onDisk = Path.of("/var/tmp");
      directory =
          Files.isWritable(onDisk)
              ? Files.createTempDirectory(onDisk, "larder-resolve")
              : Files.createTempDirectory("larder-resolve");
    }
    Path parent = Files.createDirectories(directory.resolve(role));
    return NativeText.below(parent, NativeText.decode(name.bytes()));
  }

  /** Has the files stay. */
  void keep() {
    directory = null;
  }

  @Override
  public void close() throws IOException {
    if (directory != null) {
      try (Stream<Path> all = Files.walk(directory)) {
        for (Path path : all.sorted(Comparator.reverseOrder()).toList()) {
          Files.delete(path);
        }
      }
    }
  }
}
