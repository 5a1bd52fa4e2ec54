package dev.larder.server.net;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.ops.DirectoryCheck;
import dev.larder.server.session.Peer;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import dev.larder.server.support.Grant;
import dev.larder.server.support.ServerLimits;
import java.util.function.Function;

/** Decides whether a greeting gets a session, and what the server tells it. */
public final class Admission {
  private final Function<byte[], Grant> keys;
  private final DirectoryCheck directories;
  private final Sessions sessions;
  private final long exportId;
  private final long rootId;

  /** {@code keys} says what a secret allows, or throws the refusal. */
  public Admission(
      Function<byte[], Grant> keys,
      DirectoryCheck directories,
      Sessions sessions,
      long exportId,
      long rootId) {
    this.keys = keys;
    this.directories = directories;
    this.sessions = sessions;
    this.exportId = exportId;
    this.rootId = rootId;
  }

  /** Returns what the greeting's key allows, or throws the refusal. */
  Grant check(Request.Hello hello) {
    // First, because without its state directory the server knows no added key.
    directories.require();
    Grant grant = keys.apply(hello.secret());
    if (hello.protocol() != Request.PROTOCOL_VERSION
        && hello.protocol() != Request.WRITE_BACK_PROTOCOL) {
      throw new FsException(
          Errno.EPROTO,
          "this server speaks protocol "
              + Request.PROTOCOL_VERSION
              + " and "
              + Request.WRITE_BACK_PROTOCOL
              + ": upgrade it");
    }

    return grant;
  }

  Session welcome(Request.Hello hello, Grant grant, Peer peer, long frame) {
    return sessions.admit(
        hello,
        grant,
        peer,
        frame,
        standing ->
            new Reply.Welcome(
                exportId,
                rootId,
                ServerLimits.LEASE_MILLIS,
                Posix.getuid(),
                Posix.getgid(),
                grant.readOnly(),
                standing));
  }
}
