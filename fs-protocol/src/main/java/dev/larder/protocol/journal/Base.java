package dev.larder.protocol.journal;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Digest;

/**
 * A file as the mount had it just before a change. A version says only that something has happened
 * to a file; with this the server can tell what.
 *
 * @param key as in the change, whose file or replaced file it is
 * @param content none for a directory, and for a file that was not cached or is too large
 * @param mode the permission bits that the server had; {@link AttrChange#KEEP} if that is not sure
 * @param hasOtherNames whether it had several
 */
public record Base(long key, Digest content, int mode, boolean hasOtherNames) {
  public Base withKey(long other) {
    return new Base(other, content, mode, hasOtherNames);
  }
}
