package dev.larder.server.stage;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import java.nio.ByteBuffer;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/**
 * Writes large pieces past the page cache. A new file's bytes must reach the disk anyway, and
 * filling fresh pages with them takes more processor time than decrypting them.
 */
final class DirectWrites {
  private static final int SMALLEST = Limits.CHUNK_BYTES / 2;

  /** Aligned, as such writes need. A write that finds none spare goes the usual way. */
  private static final BlockingQueue<ByteBuffer> SPARE = new ArrayBlockingQueue<>(4);

  private static final AtomicInteger UNALLOCATED = new AtomicInteger(SPARE.remainingCapacity());

  private DirectWrites() {}

  /** Returns false if the extent does not suit, or the filesystem has no such writes. */
  static boolean tryWrite(Fd file, Request.Extent extent) {
    byte[] data = extent.data();
    boolean suits =
        data.length >= SMALLEST
            && data.length <= Limits.CHUNK_BYTES
            && (extent.offset() | data.length) % Blocks.PAGE == 0;
    ByteBuffer buffer = suits ? take() : null;
    if (buffer == null) {
      return false;
    }
    try (Fd direct = file.reopen(Posix.O_WRONLY | Posix.O_DIRECT)) {
      direct.write(extent.offset(), buffer.clear().put(data).flip());
      return true;
    } catch (FsException e) {
      if (!e.is(Errno.EINVAL)) {
        throw e;
      }
      return false;
    } finally {
      SPARE.add(buffer);
    }
  }

  private static @Nullable ByteBuffer take() {
    ByteBuffer spare = SPARE.poll();
    return spare != null || UNALLOCATED.getAndUpdate(left -> Math.max(0, left - 1)) == 0
        ? spare
        : ByteBuffer.allocateDirect(Limits.CHUNK_BYTES + Blocks.PAGE).alignedSlice(Blocks.PAGE);
  }
}
