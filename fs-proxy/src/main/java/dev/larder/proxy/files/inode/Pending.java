package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import org.jspecify.annotations.Nullable;

/** What a file's changes in the journal amount to. Guarded by the table lock. */
final class Pending {
  /** A name that changes in the journal have given to a file, or have taken away. */
  static final class Claim {
    @Nullable Inode inode;
    int changes;
    @Nullable FsException refusal;
  }

  int changes;

  /** Those of them that have content, and the view that has it. */
  int contents;

  @Nullable ViewState view;

  /** The content that the server has, as far as it has answered. */
  Version serverVersion;

  /** The server's attributes after the last change that it has answered, if those are all ours. */
  @Nullable Attr stored;

  /** Whether the server's file will not be what this mount shows, as after a conflict. */
  boolean diverged;

  @Nullable FsException refusal;

  Pending(Version serverVersion) {
    this.serverVersion = serverVersion;
  }
}
