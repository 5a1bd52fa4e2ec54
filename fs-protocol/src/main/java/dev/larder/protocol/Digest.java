package dev.larder.protocol;

import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/** A file's size and the SHA-256 of its content, in four parts. */
public record Digest(long size, long first, long second, long third, long fourth) {
  /** For content that is not known. No file has it. */
  public static final Digest NONE = new Digest(-1, 0, 0, 0, 0);

  /** No larger file has one: it would keep a call, or a lock on the server, waiting too long. */
  public static final long MOST_BYTES = 256 << 20;

  /** {@code blocks} gives each {@link Blocks block}. If it gives null, the result is none. */
  public static Digest of(long size, LongFunction<byte @Nullable []> blocks) {
    if (size > MOST_BYTES) {
      return NONE;
    }
    MessageDigest sha;
    try {
      sha = MessageDigest.getInstance("SHA-256");
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException(e);
    }
    for (long block = 0; block < Blocks.count(size); block++) {
      byte[] data = blocks.apply(block);
      if (data == null || data.length != Blocks.length(block, size)) {
        return NONE;
      }
      sha.update(data);
    }
    ByteBuffer sum = ByteBuffer.wrap(sha.digest());
    return new Digest(size, sum.getLong(), sum.getLong(), sum.getLong(), sum.getLong());
  }

  public boolean isKnown() {
    return size >= 0;
  }
}
