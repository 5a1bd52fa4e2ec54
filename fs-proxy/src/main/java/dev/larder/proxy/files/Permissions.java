package dev.larder.proxy.files;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Rights;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.kernel.KernelInodes;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.Optional;
import java.util.OptionalInt;

/**
 * Has the server's {@link Rights} count on this machine, also where no request reaches the server.
 *
 * <p>The kernel goes on checking every caller by owners and modes. It cannot know the groups and
 * ACLs of the server's user, so it gets an ACL with one more entry: that user's rights, for the
 * mounting user alone. What the server's user may not do, no caller may, not even root.
 */
public final class Permissions {
  private static final int ACL_VERSION = 2;
  private static final short OWNER = 0x01;
  private static final short USER = 0x02;
  private static final short GROUP = 0x04;
  private static final short MASK = 0x10;
  private static final short OTHER = 0x20;
  private static final int ACL_BYTES = 4 + 5 * 8;
  private static final int NO_ID = -1;

  private final int uid = Posix.getuid();
  private final Caller self = new Caller((int) ProcessHandle.current().pid(), uid, Posix.getgid());
  private final Cache<Integer, Boolean> ownGroups =
      Caffeine.newBuilder().maximumSize(1024).executor(Runnable::run).build();
  private final KernelInodes nodes;
  private final Owners owners;

  Permissions(KernelInodes nodes, Owners owners) {
    this.nodes = nodes;
    this.owners = owners;
  }

  /** Whether the kernel must ask for ACLs. It refuses root nothing in any case. */
  public boolean usesAcls() {
    return uid != 0;
  }

  /** Throws EACCES if the server's user lacks one of these rights. */
  public void require(long node, int wanted) {
    if ((wanted & ~owners.rightsTo(attrOf(node)).orElse(Rights.ALL)) != 0) {
      throw new FsException(Errno.EACCES, "the server's user may not do that");
    }
  }

  /** The file's ACL in the kernel's encoding, unless its mode gives the mounting user the same. */
  public Optional<byte[]> aclOf(long node) {
    Attr attr = attrOf(node);
    OptionalInt rights = owners.rightsTo(attr);
    return rights.isEmpty() || rights.getAsInt() == byMode(attr) || !heedsAcl(attr)
        ? Optional.empty()
        : Optional.of(acl(attr.mode(), rights.getAsInt()));
  }

  /**
   * The change of mode that an ACL from {@link #aclOf} stands for, which {@code cp -p} and {@code
   * sed -i} pass on to their copy. Empty for any other ACL.
   */
  public Optional<AttrChange> asMode(long node, byte[] acl) {
    if (acl.length != ACL_BYTES) {
      return Optional.empty();
    }
    int mode = ((acl[6] & 7) << 6) | ((acl[22] & 7) << 3) | (acl[38] & 7);
    return Arrays.equals(acl, acl(mode, acl[14] & 7))
        ? Optional.of(AttrChange.ofMode((attrOf(node).mode() & ~0777) | mode))
        : Optional.empty();
  }

  /**
   * The attributes for the kernel, in the server's ids. It heeds no ACL where the group has no
   * rights, so there the mounting user is shown as the owner if nothing else lets that user in.
   */
  public Attr shown(Attr attr) {
    int rights = usesAcls() && !heedsAcl(attr) ? owners.rightsTo(attr).orElse(0) : 0;
    return rights == 0 || (rights & ~byMode(attr)) == 0
        ? attr
        : AttrChange.ofMode((attr.mode() & ~0700) | (rights << 6))
            .then(AttrChange.ofOwner(owners.uid(uid), AttrChange.KEEP))
            .applyTo(attr);
  }

  /**
   * Whether the kernel takes setgid out of any mode that this caller gives the directory, because
   * it does not know the group. New files there would then lose that group.
   */
  public boolean losesSetgid(Caller caller, long node) {
    Attr attr = attrOf(node);
    return usesAcls()
        && caller.uid() == uid
        && attr.isDirectory()
        && (attr.mode() & Mode.SETGID) != 0
        && !owners.isInGroup(caller, attr);
  }

  private Attr attrOf(long node) {
    return nodes.inodeOf(node).attr();
  }

  private static boolean heedsAcl(Attr attr) {
    return (attr.mode() & 0070) != 0;
  }

  private int byMode(Attr attr) {
    boolean isMember = ownGroups.get(attr.gid(), unused -> owners.isInGroup(self, attr));
    return (isMember ? attr.mode() >> 3 : attr.mode()) & Rights.ALL;
  }

  private byte[] acl(int mode, int rights) {
    int group = (mode >> 3) & Rights.ALL;
    ByteBuffer acl =
        ByteBuffer.allocate(ACL_BYTES).order(ByteOrder.LITTLE_ENDIAN).putInt(ACL_VERSION);
    acl.putShort(OWNER).putShort((short) ((mode >> 6) & Rights.ALL)).putInt(NO_ID);
    acl.putShort(USER).putShort((short) rights).putInt(uid);
    acl.putShort(GROUP).putShort((short) group).putInt(NO_ID);
    acl.putShort(MASK).putShort((short) (group | rights)).putInt(NO_ID);
    acl.putShort(OTHER).putShort((short) (mode & Rights.ALL)).putInt(NO_ID);
    return acl.array();
  }
}
