package dev.larder.proxy.files.write;

import dev.larder.protocol.Attr;

/** What a draft needs from the view that it changes. */
public interface DraftSource {
  /** A block's bytes, fetched if the copy lacks them. */
  byte[] block(long block);

  /** Makes sure that unchanged blocks can be fetched again. Returns false if they cannot. */
  boolean holdBase();

  /** The server has made the deferred file, which programs saw as {@code shown}. */
  void madeOnServer(Attr attr, Attr shown);

  /** Throws if the changes must never be published. */
  void requireSound();

  /** If the mount works offline, frees what room it can without the server and returns true. */
  boolean freeRoomIfOffline();
}
