package dev.larder.proxy.files.pin;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.TreeSet;

/** The paths that a repository tracks, from its index of version 2, 3 or 4. */
final class GitIndex {
  private static final int SIGNATURE = 0x44495243;
  private static final int STAT_BYTES = 40;
  private static final int HAS_MORE_FLAGS = 0x4000;
  private static final int NAME_LENGTH = 0xfff;
  private static final int LONGEST_PATH = 4096;

  private final NavigableSet<String> paths = new TreeSet<>();

  private GitIndex() {}

  /** An index that cannot be read tracks nothing. */
  static GitIndex of(byte[] content) {
    // The file does not say whether its hashes are SHA-1 or SHA-256.
    return parse(content, 20).or(() -> parse(content, 32)).orElseGet(GitIndex::new);
  }

  /** Whether git tracks this path, or anything below it. */
  boolean tracks(String path) {
    String next = paths.ceiling(path + "/");
    return paths.contains(path) || (next != null && next.startsWith(path + "/"));
  }

  private static Optional<GitIndex> parse(byte[] content, int hashBytes) {
    ByteBuffer in = ByteBuffer.wrap(content);
    GitIndex index = new GitIndex();
    try {
      int version = in.getInt() == SIGNATURE ? in.getInt() : 0;
      if (version < 2 || version > 4) {
        return Optional.empty();
      }
      String path = "";
      for (int left = in.getInt(); left > 0; left--) {
        int start = in.position();
        int flags = in.position(start + STAT_BYTES + hashBytes).getShort();
        in.position(in.position() + ((flags & HAS_MORE_FLAGS) == 0 ? 0 : 2));
        // Version 4 says how much of the previous path to drop. The others pad each entry.
        String stem = version == 4 ? path.substring(0, path.length() - readNumber(in)) : "";
        path = stem + readText(in);
        in.position(version == 4 ? in.position() : start + (in.position() - start + 7) / 8 * 8);
        if (path.length() > LONGEST_PATH
            || Math.min(path.length(), NAME_LENGTH) != (flags & NAME_LENGTH)) {
          return Optional.empty();
        }
        index.paths.add(path);
      }
      return Optional.of(index);
    } catch (BufferUnderflowException | IllegalArgumentException | IndexOutOfBoundsException e) {
      return Optional.empty();
    }
  }

  private static int readNumber(ByteBuffer in) {
    int next = in.get();
    int value = next & 0x7f;
    while (next < 0) {
      next = in.get();
      value = ((value + 1) << 7) | (next & 0x7f);
    }
    return value;
  }

  private static String readText(ByteBuffer in) {
    int start = in.position();
    int length = 0;
    while (in.get() != 0) {
      length++;
    }
    return new String(in.array(), start, length, ISO_8859_1);
  }
}
