package dev.larder.protocol.journal;

import dev.larder.protocol.RemotePath;
import java.util.Optional;

/**
 * A kind of files that are only of use together. Neither a conflict nor a refusal may leave the
 * server with a mix of them that no program has written.
 */
public interface FileGroup {
  /** The file or directory that names the group which a file at this path would be in. */
  Optional<RemotePath> groupOf(RemotePath file);

  /** Whether the group's later changes are wrong without the content of this file of it. */
  boolean isReliedOn(RemotePath file);
}
