package dev.larder.protocol;

/** The protocol's bounds. {@code docs/reliability.md} says what happens past each. */
public final class Limits {
  /** Of a frame's body, both as sent and once decompressed. */
  public static final int FRAME_BYTES = 4 << 20;

  /** Of a frame from a peer that has not shown its key yet. */
  public static final int GREETING_BYTES = 1024;

  /** The most content in one message. */
  public static final int CHUNK_BYTES = 1 << 20;

  public static final int CHUNK_BLOCKS = CHUNK_BYTES / Blocks.SIZE;
  public static final int LISTING_PAGE = 4096;
  public static final int PREFETCH_FILES = 256;

  /** Directories in one request for trees. */
  public static final int TREE_ROOTS = 256;

  /** Names after which the answer to it begins no further directory. */
  public static final int TREE_NAMES = 2048;

  /** Mutations of one mount that may be unanswered at once. */
  public static final int OPERATION_SLOTS = 1024;

  /** Changes in one batch, which also carries at most two chunks of content. */
  public static final int BATCH_CHANGES = 512;

  /** Names in the answer to one request for a delegation. */
  public static final int DELEGATED_NAMES = 8192;

  public static final long FILE_BYTES = 1L << 60;

  private Limits() {}
}
