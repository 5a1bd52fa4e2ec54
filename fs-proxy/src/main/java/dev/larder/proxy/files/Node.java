package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Version;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * One inode of the kernel. The kernel has one size and one page cache for each, so a file gets a
 * new node for each version from elsewhere, and open files keep theirs. Guarded by the table.
 */
final class Node {
  final long id;
  Inode inode;

  /** How many times the kernel has been given this node and has not forgotten it. */
  long lookups;

  final List<Place> names = new ArrayList<>(1);

  /** The content that the kernel's size and pages belong to, while the node is not open. */
  Version version;

  /** What the node's handles read and write. */
  @Nullable View view;

  int handles;

  /** The name that the kernel was last given for a directory, and whether it had another before. */
  @Nullable Place lastName;

  boolean displaced;

  /** Whether this is a second node of a directory, which lasts for one rename. */
  boolean isAlias;

  /** Whether the content has changed through another node since the pages were last dropped. */
  boolean pagesInDoubt;

  /** The attributes that the kernel has, or null if it knows that it must ask. */
  @Nullable Attr told;

  /** How many outdated names of this node the kernel has not been able to drop yet. */
  int doubts;

  /** For a directory in doubt, the threads that have walked to it afresh since then. */
  Set<Integer> admitted = Set.of();

  Node(long id, Inode inode, Version version) {
    this.id = id;
    this.inode = inode;
    this.version = version;
  }
}
