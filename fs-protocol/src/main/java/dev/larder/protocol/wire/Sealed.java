package dev.larder.protocol.wire;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.sys.Disk;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** Records on disk, each behind its length and checksum, so that damage shows. */
public final class Sealed {
  private static final int HEADER = 8;

  private Sealed() {}

  public static byte[] seal(Object record) {
    ByteBuffer bytes = Codec.encode(record, HEADER);
    int length = bytes.limit() - HEADER;
    bytes.putInt(0, length).putInt(4, checksum(bytes.array(), HEADER, length));
    return Arrays.copyOf(bytes.array(), bytes.limit());
  }

  /** The record at the buffer's position, which moves past it; empty if it is cut or damaged. */
  public static <T> Optional<T> next(Class<T> type, ByteBuffer in) {
    if (in.remaining() < HEADER) {
      return Optional.empty();
    }
    int start = in.position() + HEADER;
    int length = in.getInt(start - HEADER);
    if (length < 0
        || length > in.limit() - start
        || in.getInt(start - 4) != checksum(in.array(), start, length)) {
      return Optional.empty();
    }
    try {
      T record = Codec.decode(type, in.slice(start, length));
      in.position(start + length);
      return Optional.of(record);
    } catch (Malformed e) {
      return Optional.empty();
    }
  }

  /** The record at the start of a file; empty if the file is absent or damaged. */
  public static <T> Optional<T> read(Class<T> type, Path file) {
    return Disk.read(file).flatMap(bytes -> next(type, ByteBuffer.wrap(bytes)));
  }

  /** The records of a file, up to the first that is damaged. */
  public static <T> List<T> readAll(Class<T> type, Path file) {
    ByteBuffer in = ByteBuffer.wrap(Disk.read(file).orElse(new byte[0]));
    List<T> records = new ArrayList<>();
    for (Optional<T> next = next(type, in); next.isPresent(); next = next(type, in)) {
      records.add(next.get());
    }
    return records;
  }

  // Inverted, so that the zeros which a power loss leaves are no valid record.
  private static int checksum(byte[] bytes, int start, int length) {
    return ~Blocks.checksum(bytes, start, length);
  }
}
