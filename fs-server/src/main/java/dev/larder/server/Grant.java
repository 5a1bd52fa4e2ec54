package dev.larder.server;

/**
 * What a key allows.
 *
 * @param holder tells one key from another, also from a later key of the same name
 */
record Grant(String holder, boolean isOwner, boolean readOnly) {
  static final Grant OWNER = new Grant("", true, false);
}
