package dev.larder.proxy.files;

import dev.larder.protocol.Name;
import org.jspecify.annotations.Nullable;

/** A name in a directory. */
record Place(Inode directory, Name name) {
  // A record's own are built from method handles at first use, which takes a new JVM many
  // milliseconds.
  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Place place
        && directory.equals(place.directory)
        && name.equals(place.name);
  }

  @Override
  public int hashCode() {
    return 31 * directory.hashCode() + name.hashCode();
  }
}
