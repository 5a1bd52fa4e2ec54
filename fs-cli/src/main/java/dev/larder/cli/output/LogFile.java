package dev.larder.cli.output;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardCopyOption.REPLACE_EXISTING;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.Closeable;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;

/** A private log of bounded size: when the file is full it becomes NAME.1, replacing the last. */
final class LogFile implements Closeable {
  private final Path file;
  private final long limit;

  // A stream, not a channel: an interrupt of one logging thread would close a channel for all.
  @GuardedBy("this")
  private OutputStream out;

  @GuardedBy("this")
  private long size;

  LogFile(Path file, long limit) throws IOException {
    this.file = file;
    this.limit = limit;
    out = open(file);
    size = Files.size(file);
  }

  synchronized void append(String text) throws IOException {
    byte[] bytes = text.getBytes(UTF_8);
    // A device or a pipe has no size to bound, and must stay where it is.
    if (size + bytes.length > limit && (Files.isRegularFile(file) || Files.notExists(file))) {
      if (Files.exists(file)) {
        Files.move(file, file.resolveSibling(file.getFileName() + ".1"), REPLACE_EXISTING);
      }
      out.close();
      out = open(file);
      size = 0;
    }
    out.write(bytes);
    size += bytes.length;
  }

  @Override
  public synchronized void close() throws IOException {
    out.close();
  }

  private static OutputStream open(Path file) throws IOException {
    if (Files.notExists(file)) {
      Files.createDirectories(file.getParent());
      Files.createFile(
          file, PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rw-------")));
    }
    return new FileOutputStream(file.toFile(), true);
  }
}
