package dev.larder.proxy.cache;

import dev.larder.protocol.Digest;
import dev.larder.protocol.FsException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The digest of a file that is about to be changed. Without one it is judged by its version. */
public final class CopyDigests {
  private static final Logger LOG = LoggerFactory.getLogger(CopyDigests.class);

  private CopyDigests() {}

  /** The largest file that is worth reading. Offline, others have far longer to touch it. */
  public static long most(boolean isOffline) {
    return isOffline ? Digest.MOST_BYTES : 1 << 20;
  }

  /** None unless the copy is whole, and at most so large. The caller is one of its users. */
  public static Digest of(Copy copy, long most) {
    try {
      long size = copy.size();
      return size <= most && copy.isComplete() ? Digest.of(size, copy::read) : Digest.NONE;
    } catch (FsException e) {
      LOG.debug("cannot read a file for its digest: {}", e.getMessage());
      return Digest.NONE;
    }
  }
}
