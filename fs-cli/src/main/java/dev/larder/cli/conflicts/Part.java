package dev.larder.cli.conflicts;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.conflicts.Sighting;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * One file, directory or symlink of one side of a conflict.
 *
 * @param path the name that it has, or would have if its side won
 * @param seen null for a version that the server keeps out of the tree
 * @param keptId that version's id; else null
 * @param file where it can be read
 * @param locked the open file that has a lock on it, if any
 */
record Part(
    RemotePath path,
    @Nullable Sighting seen,
    @Nullable String keptId,
    Path file,
    int mode,
    @Nullable FileChannel locked) {
  boolean exists() {
    return seen == null || seen.exists();
  }

  boolean isFile() {
    return seen == null || seen.isFile();
  }

  long size() throws IOException {
    return seen == null ? Files.size(file) : seen.attr().map(Attr::size).orElse(0L);
  }

  Sighting inTree() {
    return requireNonNull(seen);
  }

  InputStream open() throws IOException {
    if (locked == null) {
      return Files.newInputStream(file, LinkOption.NOFOLLOW_LINKS);
    }
    // Closing any descriptor of the file would end the lock.
    return new FilterInputStream(Channels.newInputStream(locked.position(0))) {
      @Override
      public void close() {}
    };
  }

  /** The first bytes; none of what is no file. */
  byte[] read(int most) throws IOException {
    try (InputStream in = isFile() ? open() : InputStream.nullInputStream()) {
      return in.readNBytes(most);
    }
  }
}
