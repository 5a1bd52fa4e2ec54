package dev.larder.server.support;

/**
 * What a key allows.
 *
 * @param holder tells one key from another, also from a later key of the same name
 */
public record Grant(String holder, boolean isOwner, boolean readOnly) {
  public static final Grant OWNER = new Grant("", true, false);
}
