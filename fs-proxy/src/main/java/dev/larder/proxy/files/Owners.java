package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Rights;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.process.Proc;
import java.util.OptionalInt;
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

  /**
   * What the server's user may do with a file, if that is someone else's and the server has said.
   */
  OptionalInt rightsTo(Attr attr) {
    OptionalInt rights = Rights.of(attr);
    return rights.isEmpty() || attr.uid() != server.get().uid() ? rights : OptionalInt.empty();
  }

  /** Whether only the server can tell if its user may change the file's mode or times. */
  boolean isAnothers(Attr attr) {
    return server.get().uid() != 0 && rightsTo(attr).isPresent();
  }

  /** Whether the caller is in the file's group, as this machine's kernel sees both. */
  boolean isInGroup(Caller caller, Attr attr) {
    int group = gid(attr.gid());
    return caller.gid() == group || Proc.hasGroup(caller.thread(), group);
  }

  /** Whether the server is sure to accept this change, given in its ids. */
  boolean isSureToPass(AttrChange change, Attr now) {
    return server.get().uid() == 0
        || (!isAnothers(now)
            && (change.uid() == AttrChange.KEEP || change.uid() == now.uid())
            && (change.gid() == AttrChange.KEEP || change.gid() == now.gid()));
  }

  private static int swap(int id, int one, int other) {
    return id == one ? other : id == other ? one : id;
  }
}
