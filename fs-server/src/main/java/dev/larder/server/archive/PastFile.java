package dev.larder.server.archive;

import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A file or directory in a {@link Rewind}: as it is now, if it still exists, and as it was. */
public final class PastFile {
  /** Null if it is not in the export. */
  final PastContent.@Nullable Live live;

  /** Of a directory, by name: what it has now, as far as that has been looked up. */
  final Map<String, Optional<PastFile>> liveEntries = new HashMap<>(0);

  /** The names that led elsewhere then. */
  final Map<String, Optional<PastFile>> formerEntries = new HashMap<>(0);

  FileState state;

  /** Of a regular file; null if it is not kept. */
  @Nullable PastContent content;

  /** Of a symlink; empty if it is not known. */
  String target = "";

  /** When the live inode was made; 0 if that is not known. */
  long birth;

  /** Whether all of {@link #liveEntries} is there. */
  boolean isListed;

  boolean isUnreadable;

  /** Whether someone else has changed a directory's names between the last event and the next. */
  @Nullable Boolean isDisturbed;

  /** Whether the live file has a change that no mount has made. */
  boolean isChangedDirectly;

  /** Whether a mount has since made it, or written all of it. */
  boolean isOfMounts;

  /** Whether a mount has since renamed it, or given it a further name. */
  boolean isPlacedByMount;

  PastFile(PastContent.@Nullable Live live, FileState state) {
    this.live = live;
    this.state = state;
  }

  public FileState state() {
    return state;
  }

  public @Nullable PastContent content() {
    return content;
  }

  public byte[] target() {
    return EventPaths.bytes(target);
  }

  /** Whether its content then is the whole of the live file. */
  public boolean hasLiveContent() {
    return live != null
        && content != null
        && live.equals(content.live())
        && content.oldest() == null
        && state.size() == live.state().size();
  }
}
