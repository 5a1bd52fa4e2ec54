package dev.larder.it.semantics;

import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Random;

/** A file that is open both on a mount and in the model. */
final class ModelHandle {
  /** Reaches over a few blocks of the cache. */
  private static final int MAX_OFFSET = 400 << 10;

  private final Model model;
  private final Model.View view;
  private final FileChannel channel;
  private final boolean writable;
  private final String label;

  ModelHandle(Model model, int mount, Path modelFile, Path realFile, boolean writable)
      throws IOException {
    this.model = model;
    this.writable = writable;
    view = model.open(mount, modelFile, writable);
    channel =
        writable ? FileChannel.open(realFile, READ, WRITE, CREATE) : FileChannel.open(realFile);
    label = (writable ? "writer of " : "reader of ") + realFile;
  }

  boolean writable() {
    return writable;
  }

  void verify() throws IOException {
    byte[] expected = view.bytes();
    assertThat(channel.size()).as("size").isEqualTo(expected.length);
    ByteBuffer actual = ByteBuffer.allocate(expected.length + 1);
    int read;
    do {
      read = channel.read(actual, actual.position());
    } while (read > 0);
    assertSameBytes(Arrays.copyOf(actual.array(), actual.position()), expected);
  }

  /** Writes or truncates at random, always changing the content, and says what it did. */
  String change(Random random) throws IOException {
    byte[] old = view.bytes();
    int kind = random.nextInt(5);
    if (kind == 0 && old.length > 0) {
      int size = random.nextBoolean() ? 0 : random.nextInt(old.length);
      channel.truncate(size);
      view.change(Arrays.copyOf(old, size));
      return "truncate to " + size;
    }
    int offset = kind == 1 ? old.length : random.nextInt(kind == 2 ? MAX_OFFSET : old.length + 1);
    byte[] data = new byte[8 + random.nextInt(random.nextInt(4) == 0 ? 200_000 : 5_000)];
    random.nextBytes(data);
    assertThat(channel.write(ByteBuffer.wrap(data), offset)).isEqualTo(data.length);
    byte[] changed = Arrays.copyOf(old, Math.max(old.length, offset + data.length));
    System.arraycopy(data, 0, changed, offset, data.length);
    view.change(changed);
    return "write " + data.length + " at " + offset;
  }

  void sync() throws IOException {
    channel.force(true);
    model.publish(view);
  }

  void close() throws IOException {
    channel.close();
    model.close(view, writable);
  }

  static void assertSameBytes(byte[] actual, byte[] expected) {
    assertThat(Arrays.mismatch(actual, expected))
        .as("first wrong byte of %d, where the model has %d", actual.length, expected.length)
        .isEqualTo(-1);
  }

  @Override
  public String toString() {
    return label;
  }
}
