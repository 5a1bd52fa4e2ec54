package dev.larder.proxy.metadata;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Name;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;

/**
 * Tells whether any of some files and names has changed. Its monitor comes after the metadata's.
 */
public final class ChangeWatch {
  @GuardedBy("this")
  private final Set<Long> files = new HashSet<>();

  @GuardedBy("this")
  private final Set<Long> directories = new HashSet<>();

  @GuardedBy("this")
  private final Map<Long, Set<Name>> names = new HashMap<>();

  @GuardedBy("this")
  private boolean changed;

  public synchronized void addFile(long id) {
    files.add(id);
  }

  /** Watches every name in a directory. */
  public synchronized void addDirectory(long id) {
    directories.add(id);
  }

  public synchronized void addName(long directory, Name name) {
    names.computeIfAbsent(directory, unused -> new HashSet<>()).add(name);
  }

  public synchronized boolean hasChanged() {
    return changed;
  }

  synchronized void fileChanged(long id) {
    changed |= files.contains(id);
  }

  synchronized void nameChanged(long directory, Name name) {
    changed |=
        directories.contains(directory) || names.getOrDefault(directory, Set.of()).contains(name);
  }

  /** The server will report no more changes of this file or directory. */
  synchronized void forgotten(long id) {
    changed |= files.contains(id) || directories.contains(id) || names.containsKey(id);
  }
}
