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
    final Refusals refusals = new Refusals();
  }

  /** The changes of a name or a file that have been refused, and have not ended since. */
  static final class Refusals {
    private int changes;
    @Nullable FsException cause;

    void add(FsException latest, boolean isRepeat) {
      changes += isRepeat ? 0 : 1;
      cause = latest;
    }

    void end() {
      cause = --changes == 0 ? null : cause;
    }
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

  /** Whether a view that is not the newest has written. */
  boolean hasWriteAside;

  /** Whether the journal has content for it that no view has. */
  boolean lacksContent;

  final Refusals refusals = new Refusals();

  Pending(Version serverVersion) {
    this.serverVersion = serverVersion;
  }
}
