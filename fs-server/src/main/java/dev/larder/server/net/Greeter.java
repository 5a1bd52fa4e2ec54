package dev.larder.server.net;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.fence.Fences;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.ops.DirectoryCheck;
import dev.larder.server.ops.MountRoots;
import dev.larder.server.ops.SharedHome;
import dev.larder.server.session.Peer;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import dev.larder.server.support.Grant;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.ServerLimits;
import java.util.function.Function;

/** Decides whether a greeting gets a session, and what the server tells it. */
public final class Greeter {
  private static final long DOUBT_MILLIS = 1000;

  private final Function<byte[], Grant> keys;
  private final DirectoryCheck directories;
  private final Sessions sessions;
  private final MountRoots roots;
  private final SharedHome home;
  private final long exportId;
  private final long rootId;

  /** {@code keys} says what a secret allows, or throws the refusal. */
  public Greeter(
      Function<byte[], Grant> keys,
      DirectoryCheck directories,
      Sessions sessions,
      MountRoots roots,
      SharedHome home,
      long exportId,
      long rootId) {
    this.keys = keys;
    this.directories = directories;
    this.sessions = sessions;
    this.roots = roots;
    this.home = home;
    this.exportId = exportId;
    this.rootId = rootId;
  }

  /** Returns what the greeting's key allows, or throws the refusal. */
  Grant check(Request.Hello hello) {
    if (!Fences.allow(DOUBT_MILLIS)) {
      throw new FsException(Errno.ENOTCONN, "its storage does not answer");
    }
    // Early, because without its state directory the server knows no added key.
    directories.require();
    Grant grant = keys.apply(hello.secret());
    if (hello.protocol() < Request.PROTOCOL_VERSION
        || hello.protocol() > Request.CAPABILITIES_PROTOCOL) {
      throw new FsException(
          Errno.EPROTO,
          "this server speaks protocols up to " + Request.CAPABILITIES_PROTOCOL + ": upgrade it");
    }

    return grant;
  }

  Session welcome(Request.HelloAt greeting, Grant grant, Peer peer, long frame) {
    Request.Hello hello = greeting.hello();
    if (hello.lane() == Request.Lane.CONTROL && home.hasLeft(hello.session())) {
      sessions.all().stream()
          .filter(each -> each.id() == hello.session())
          .forEach(each -> sessions.expel(each, "has been on another machine"));
    }
    // A living session has followed its directory, which may no longer have this path.
    boolean isNew = hello.lane() == Request.Lane.CONTROL && !sessions.has(hello.session());
    if (isNew) {
      home.beforeOpening(greeting);
    }
    MountRoot root = isNew ? roots.open(grant, greeting.directory()) : null;
    try {
      if (root != null) {
        home.receive(hello, root);
      }
      return sessions.admit(hello, grant, root, peer, frame, this::welcomeOf);
    } finally {
      if (root != null && sessions.all().stream().noneMatch(each -> each.root().equals(root))) {
        root.close();
      }
    }
  }

  // Each directory counts as an export of its own, so that a cache never serves two.
  private Reply.Welcome welcomeOf(Session session, Reply.Standing standing) {
    long root = session.root().isWhole() ? rootId : session.root().id();
    return new Reply.Welcome(
        session.root().export().orElse(exportId ^ rootId ^ root),
        root,
        ServerLimits.LEASE_MILLIS,
        Posix.getuid(),
        Posix.getgid(),
        session.grant().readOnly(),
        standing);
  }
}
