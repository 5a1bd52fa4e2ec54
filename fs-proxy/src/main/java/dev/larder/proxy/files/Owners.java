package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import java.util.function.Supplier;

/**
 * Maps user and group ids. Between root and root they pass through. Otherwise the server's user and
 * the mounting user trade places, and so do their groups.
 */
public final class Owners {
  private final int uid = Posix.getuid();
  private final int gid = Posix.getgid();
  private final Supplier<Reply.Welcome> server;

  Owners(Supplier<Reply.Welcome> server) {
    this.server = server;
  }

  /** The mapping is its own inverse, so this serves both directions. */
  public int uid(int id) {
    return swap(id, uid, server.get().uid());
  }

  public int gid(int id) {
    Reply.Welcome welcome = server.get();
    return uid == 0 && welcome.uid() == 0 ? id : swap(id, gid, welcome.gid());
  }

  /** Whether the server is sure to accept this change of owner, given in its ids. */
  boolean isSureToPass(AttrChange change, Attr now) {
    return server.get().uid() == 0
        || ((change.uid() == AttrChange.KEEP || change.uid() == now.uid())
            && (change.gid() == AttrChange.KEEP || change.gid() == now.gid()));
  }

  private static int swap(int id, int one, int other) {
    return id == one ? other : id == other ? one : id;
  }
}
