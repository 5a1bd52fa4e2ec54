package dev.larder.server.export;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;

/** Reads POSIX ACLs. The export's own filesystem applies and inherits them. */
public final class Acls {
  private static final byte[] DEFAULT = "system.posix_acl_default".getBytes(US_ASCII);
  private static final byte[] ACCESS = "system.posix_acl_access".getBytes(US_ASCII);
  private static final int HAS_DEFAULT = 01000;
  private static final int HEADER_BYTES = 4;
  private static final int ENTRY_BYTES = 8;
  private static final int OWNER = 0x01;
  private static final int GROUP = 0x04;
  private static final int MASK = 0x10;
  private static final int OTHER = 0x20;

  private Acls() {}

  /** A directory's default ACL as {@link Attr#device} carries it; 0 if it has none. */
  public static int summaryOfDefault(Fd directory) {
    return Inodes.getXattr(directory, DEFAULT).map(Acls::summarize).orElse(0);
  }

  /** Whether new files get the same ACL in both directories. */
  public static boolean haveSameDefault(Fd one, Fd other) {
    return Arrays.equals(
        Inodes.getXattr(one, DEFAULT).orElse(null), Inodes.getXattr(other, DEFAULT).orElse(null));
  }

  public static boolean hasAcl(Fd file) {
    return Inodes.getXattr(file, ACCESS).isPresent();
  }

  private static int summarize(byte[] acl) {
    ByteBuffer entries = ByteBuffer.wrap(acl).order(ByteOrder.LITTLE_ENDIAN);
    Map<Integer, Integer> byTag = new HashMap<>();
    for (int at = HEADER_BYTES; at + ENTRY_BYTES <= acl.length; at += ENTRY_BYTES) {
      byTag.put((int) entries.getShort(at), entries.getShort(at + 2) & 7);
    }
    if (byTag.isEmpty()) {
      return 0;
    }
    int group = byTag.getOrDefault(MASK, byTag.getOrDefault(GROUP, 0));
    return HAS_DEFAULT
        | (byTag.getOrDefault(OWNER, 0) << 6)
        | (group << 3)
        | byTag.getOrDefault(OTHER, 0);
  }
}
