package dev.larder.protocol.journal;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;

/**
 * A name, as it was when a change was logged.
 *
 * @param directory the {@linkplain Change key} of its directory
 * @param path the whole path that the name had on the mount at that moment
 */
public record Place(long directory, RemotePath path) {
  public static final Place NONE = new Place(0, RemotePath.ROOT);

  public Name name() {
    return path.last();
  }

  public boolean isSameName(Place other) {
    return directory == other.directory && directory != 0 && name().equals(other.name());
  }
}
