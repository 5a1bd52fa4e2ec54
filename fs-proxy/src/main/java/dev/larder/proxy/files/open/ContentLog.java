package dev.larder.proxy.files.open;

import dev.larder.proxy.files.write.Draft;

/** Takes a view's changes to the journal or to the server. The caller holds the change lock. */
public interface ContentLog {
  /**
   * Makes the changes a new version, or throws and keeps them.
   *
   * @param isAwaited whether the caller goes on to wait until the server has them
   */
  void commit(View view, Draft changes, boolean isAwaited);

  /** The most written bytes that the journal may take; 0 if it takes none. */
  long largest();

  /** Offline, throws ENOSPC unless the journal will have room for the changes at the close. */
  void requireRoom(View view, Draft changes);

  /** See {@link DraftSource#freeRoomIfOffline}. */
  boolean freeRoomIfOffline();
}
