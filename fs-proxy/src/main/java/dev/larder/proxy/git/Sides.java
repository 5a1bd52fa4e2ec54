package dev.larder.proxy.git;

import java.util.Optional;
import java.util.Set;

/** A repository's refs, logs and checkout: as pending changes leave them, and on the server. */
public interface Sides {
  /** The files that pending changes write or remove. */
  Set<String> changed();

  /** The last content of one of those; empty if it is removed, or is not one of them. */
  Optional<String> ours(String name);

  /** Whether {@link #ours} has any, without reading it. */
  boolean hasContent(String name);

  Set<String> onServer();

  Optional<String> theirs(String name);

  /** Whether the server has what the mount built on there, be that a file or none. */
  boolean isUntouched(String name);

  /** Whether the mount last heard that the server had this file. */
  boolean wasKnown(String name);
}
