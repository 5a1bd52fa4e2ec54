package dev.larder.proxy.files.watch;

import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;

/** Something that watchers are to hear. */
sealed interface Event {
  /** The events that concern a file and leave its name alone, in the order that they are sent. */
  enum Touch {
    MODIFY,
    ATTRIB,
    CLOSE_WRITE
  }

  /** The names that it is about, ending with the one that it leaves to a file. */
  List<DirEntry> entries();

  /** What it still has to say if newer events speak for some names. */
  default List<Event> apartFrom(Predicate<DirEntry> isOvertaken) {
    return entries().stream().anyMatch(isOvertaken) ? List.of() : List.of(this);
  }

  /** An event of one name. */
  sealed interface Named extends Event {
    DirEntry entry();

    @Override
    default List<DirEntry> entries() {
      return List.of(entry());
    }
  }

  /** {@code replaces} says that the file is moved in, as when another had the name until now. */
  record Created(DirEntry entry, boolean isDirectory, boolean replaces, Set<Touch> touches)
      implements Named {}

  record Deleted(DirEntry entry, boolean isDirectory) implements Named {}

  record Changed(DirEntry entry, Set<Touch> touches) implements Named {}

  /** The part of a change that cannot be replayed on the real file: only its directory hears. */
  record Touched(DirEntry entry, Set<Touch> touches) implements Named {}

  record Moved(DirEntry from, DirEntry to, boolean isDirectory) implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of(from, to);
    }

    @Override
    public List<Event> apartFrom(Predicate<DirEntry> isOvertaken) {
      return entries().stream().noneMatch(isOvertaken)
          ? List.of(this)
          : halves().stream().flatMap(half -> half.apartFrom(isOvertaken).stream()).toList();
    }

    List<Event> halves() {
      return List.of(
          new Deleted(from, isDirectory), new Created(to, isDirectory, !isDirectory, Set.of()));
    }
  }

  /** For the watches on a file or directory itself, which has been moved or is gone. */
  record Left(Inode inode, boolean isGone) implements Event {
    @Override
    public List<DirEntry> entries() {
      return List.of();
    }
  }
}
