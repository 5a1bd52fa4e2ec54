package dev.larder.proxy.files.write;

/** What a draft needs from the view that it changes. */
public interface DraftSource {
  /** A block's bytes, fetched if the copy lacks them. */
  byte[] block(long block);

  /** Makes sure that unchanged blocks can be fetched again. Returns false if they cannot. */
  boolean holdBase();

  /** Throws if the changes must never be published. */
  void requireSound();
}
