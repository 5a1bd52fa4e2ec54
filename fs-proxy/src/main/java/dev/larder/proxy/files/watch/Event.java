package dev.larder.proxy.files.watch;

import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import java.util.List;
import java.util.Set;

/** Something that watchers are to hear. */
sealed interface Event {
  /** The events that concern a file and leave its name alone, in the order that they are sent. */
  enum Touch {
    MODIFY,
    ATTRIB,
    CLOSE_WRITE
  }

  /** The names that it is about, ending with the one that it leaves to a file. */
  default List<DirEntry> entries() {
    return List.of();
  }

  /** {@code replaces} says that another file had the name until now. */
  record Created(DirEntry entry, boolean isDirectory, boolean replaces, Set<Touch> touches)
      implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of(entry);
    }
  }

  record Deleted(DirEntry entry, boolean isDirectory) implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of(entry);
    }
  }

  record Moved(DirEntry from, DirEntry to, boolean isDirectory) implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of(from, to);
    }
  }

  record Changed(DirEntry entry, Set<Touch> touches) implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of(entry);
    }
  }

  /** For the watches on a file or directory itself, which has been moved or is gone. */
  record Left(Inode inode, boolean isGone) implements Event {}
}
