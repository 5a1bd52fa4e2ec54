package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Name;
import java.util.List;

/** A directory's entries at one moment, and the inode numbers for "." and "..". */
public record ListedNames(long self, long parent, List<Child> children) {
  /** One entry, with the inode number that programs see. */
  public record Child(Name name, long number, int type) {}
}
