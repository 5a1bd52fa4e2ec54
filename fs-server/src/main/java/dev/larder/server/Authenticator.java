package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Key;
import dev.larder.protocol.SetupException;
import dev.larder.server.session.Session;
import dev.larder.server.session.Sessions;
import dev.larder.server.support.Grant;
import java.security.MessageDigest;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Checks mounts' secrets against the owner's key and the added keys. */
final class Authenticator {
  private static final Logger LOG = LoggerFactory.getLogger(Authenticator.class);

  private final byte[] ownerSecret;
  private final KeyRing keys;
  private final Sessions sessions;

  Authenticator(Key owner, KeyRing keys, Sessions sessions) {
    this.ownerSecret = owner.secret();
    this.keys = keys;
    this.sessions = sessions;
  }

  Grant grantFor(byte[] secret) {
    if (MessageDigest.isEqual(secret, ownerSecret)) {
      return Grant.OWNER;
    }
    try {
      Grant grant =
          keys.grantFor(secret)
              .orElseThrow(
                  () -> new FsException(Errno.EKEYREJECTED, "the key is unknown or revoked"));
      keys.uses.note(grant);
      return grant;
    } catch (SetupException e) {
      LOG.warn(e.getMessage());
      throw new FsException(Errno.EIO, "the server cannot read its list of keys");
    }
  }

  /** A key is in use for as long as it has a session. */
  void saveUses() {
    sessions.all().stream()
        .map(Session::grant)
        .filter(grant -> !grant.isOwner())
        .forEach(keys.uses::note);
    keys.uses.save();
  }

  void expelRevoked() {
    List<Session> added = sessions.all().stream().filter(s -> !s.grant().isOwner()).toList();
    List<String> valid =
        added.isEmpty() ? List.of() : keys.grants().stream().map(Grant::holder).toList();
    for (Session session : added) {
      if (!valid.contains(session.grant().holder())) {
        sessions.expel(session, "had its key revoked");
      }
    }
  }
}
