package dev.larder.it.bench;

import dev.larder.protocol.Blocks;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.SplittableRandom;
import java.util.zip.CRC32C;

/** A file of seeded random bytes, which nothing can compress, known by its checksum. */
public record Noise(String name, long size, long checksum) {
  public static final int MIB = 1 << 20;

  public static Noise create(Path directory, String name, long size) throws IOException {
    SplittableRandom random = new SplittableRandom(name.hashCode());
    CRC32C checksum = new CRC32C();
    ByteBuffer buffer = ByteBuffer.allocate((int) Math.min(size, MIB));
    Path path = directory.resolve(name);
    Files.createDirectories(path.getParent());
    try (FileChannel file =
        FileChannel.open(path, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE)) {
      for (long left = size; left > 0; left -= buffer.limit()) {
        random.nextBytes(buffer.array());
        buffer.clear().limit((int) Math.min(left, MIB));
        checksum.update(buffer.array(), 0, buffer.limit());
        while (buffer.hasRemaining()) {
          file.write(buffer);
        }
      }
    }
    return new Noise(name, size, checksum.getValue());
  }

  /**
   * Reads the file below {@code directory} and checks every byte.
   *
   * @return the seconds from open to close, without those spent on checking
   */
  public double read(Path directory) throws IOException {
    CRC32C seen = new CRC32C();
    ByteBuffer buffer = readBuffer();
    long length = 0;
    long checking = 0;
    long start = System.nanoTime();
    try (FileChannel file = FileChannel.open(directory.resolve(name))) {
      while (file.read(buffer.clear()) >= 0) {
        long pause = System.nanoTime();
        length += buffer.position();
        seen.update(buffer.flip());
        checking += System.nanoTime() - pause;
      }
    }
    long nanos = System.nanoTime() - start - checking;
    if (length != size || seen.getValue() != checksum) {
      throw new AssertionError("Wrong bytes (" + length + ") in " + directory.resolve(name));
    }
    return nanos / 1e9;
  }

  /**
   * Starts on a page, as the buffers of cat and dd do. A few bytes past one, where malloc puts
   * large blocks, some processors copy five times slower, which hides what the filesystem costs.
   */
  static ByteBuffer readBuffer() {
    return ByteBuffer.allocateDirect(MIB + Blocks.PAGE).alignedSlice(Blocks.PAGE).slice(0, MIB);
  }
}
