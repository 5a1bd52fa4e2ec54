package dev.larder.proxy.files.watch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A file or directory that someone watches, and what they know of it. */
final class Watch {
  final Inode inode;
  final long sinceNanos = System.nanoTime();
  Attr told;

  /** The name under which watchers know it; null for the root. */
  @Nullable DirEntry place;

  /** What they know of a directory's names. */
  final Map<Name, Attr> names = new HashMap<>();

  /** What some of those have led to since, of which they have not been told. */
  final Map<Name, Attr> passing = new HashMap<>();

  /** Whether a name that is not among those is known to have been absent. */
  boolean isWhole;

  /** Whether a listing is awaited. Its new names come before it says which have gone. */
  boolean isRenewing;

  /** Whether the server no longer has it. */
  boolean isGone;

  /** Whether nothing more will be reported. */
  boolean isOver;

  Watch(Inode inode, Attr told, @Nullable DirEntry place) {
    this.inode = inode;
    this.told = told;
    this.place = place;
  }
}
