package dev.larder.proxy.files.open;

import dev.larder.proxy.files.write.Draft;

/** Takes a view's changes in place of the server, under write-back. */
public interface ContentLog {
  /** Whether the mount works offline, so that nothing can be published. It may wait a moment. */
  boolean isOffline();

  /** The most written bytes that it may take; 0 if it takes none. */
  long largest();

  /**
   * Returns false if the changes must be published instead. The caller holds the change lock.
   *
   * @param urgent whether the caller goes on to wait until the server has them
   */
  boolean log(View view, Draft changes, boolean urgent);

  /** Frees the room of logged changes that later ones have overwritten or undone. */
  void compact();
}
