package dev.larder.protocol.sys;

import dev.larder.protocol.Blocks;
import java.nio.ByteBuffer;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * How a filesystem names an inode for good: usually its number and generation.
 *
 * @param type says what the bytes mean, for this kind of filesystem
 */
public record FileHandle(int type, byte[] bytes) {
  private static final int MOST_BYTES = 128;
  private static final int AT_HANDLE_FID = 0x200;

  /** Returns null if the filesystem, or a sandbox, gives none. */
  public static @Nullable FileHandle of(Fd inode) {
    return ask(inode, 0);
  }

  /** A handle that only tells inodes apart, which overlayfs gives from Linux 6.6 on. */
  public static @Nullable FileHandle forComparing(Fd inode) {
    return ask(inode, AT_HANDLE_FID);
  }

  public int checksum() {
    return Blocks.checksum(bytes, 0, bytes.length);
  }

  private static @Nullable FileHandle ask(Fd inode, int flags) {
    ByteBuffer raw = Posix.struct(8 + MOST_BYTES).putInt(0, MOST_BYTES);
    int result =
        Posix.C.name_to_handle_at(
            inode.number(),
            Posix.EMPTY_PATH,
            raw.array(),
            new byte[8],
            Posix.AT_EMPTY_PATH | flags);
    return result < 0
        ? null
        : new FileHandle(raw.getInt(4), Arrays.copyOfRange(raw.array(), 8, 8 + raw.getInt(0)));
  }
}
