package dev.larder.server.support;

import dev.larder.protocol.RemotePath;

/**
 * What a key allows.
 *
 * @param name the key as the log calls it
 * @param holder tells one key from another, also from a later key of the same name
 * @param limit the directory to which it is confined
 */
public record Grant(
    String name, String holder, boolean isOwner, boolean readOnly, RemotePath limit) {
  public static final Grant OWNER = new Grant("the owner", "", true, false, RemotePath.ROOT);

  public Grant withoutWriting() {
    return new Grant(name, holder, isOwner, true, limit);
  }
}
