package dev.larder.server.support;

import dev.larder.protocol.RemotePath;

/**
 * What a key allows.
 *
 * @param holder tells one key from another, also from a later key of the same name
 * @param limit the directory to which it is confined
 */
public record Grant(String holder, boolean isOwner, boolean readOnly, RemotePath limit) {
  public static final Grant OWNER = new Grant("", true, false, RemotePath.ROOT);

  public Grant withoutWriting() {
    return new Grant(holder, isOwner, true, limit);
  }
}
