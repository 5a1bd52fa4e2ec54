package dev.larder.protocol;

import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** A path below the export's root. It cannot spell a way out of the export. */
public record RemotePath(List<Name> names) {
  public static final RemotePath ROOT = new RemotePath(List.of());

  /** Splits at slashes, and skips empty components. */
  public static RemotePath of(byte[] path) {
    List<Name> names = new ArrayList<>();
    int start = 0;
    for (int i = 0; i <= path.length; i++) {
      if (i == path.length || path[i] == '/') {
        if (i > start) {
          names.add(Name.of(Arrays.copyOfRange(path, start, i)));
        }
        start = i + 1;
      }
    }
    return new RemotePath(names);
  }

  public boolean isRoot() {
    return names.isEmpty();
  }

  public RemotePath child(Name name) {
    List<Name> longer = new ArrayList<>(names);
    longer.add(name);
    return new RemotePath(longer);
  }

  public RemotePath parent() {
    requireBelowRoot();
    return new RemotePath(names.subList(0, names.size() - 1));
  }

  public Name last() {
    requireBelowRoot();
    return names.get(names.size() - 1);
  }

  public boolean startsWith(RemotePath prefix) {
    return prefix.names.size() <= names.size()
        && names.subList(0, prefix.names.size()).equals(prefix.names);
  }

  /** Where this path leads after a rename. */
  public RemotePath afterMove(RemotePath from, RemotePath to) {
    if (!startsWith(from)) {
      return this;
    }
    List<Name> moved = new ArrayList<>(to.names);
    moved.addAll(names.subList(from.names.size(), names.size()));
    return new RemotePath(moved);
  }

  /** The components joined by slashes, with none in front. */
  public byte[] bytes() {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    for (Name name : names) {
      if (out.size() > 0) {
        out.write('/');
      }
      out.writeBytes(name.bytes());
    }
    return out.toByteArray();
  }

  private void requireBelowRoot() {
    if (isRoot()) {
      throw new FsException(Errno.EINVAL, "the export's root has no name");
    }
  }

  @Override
  public String toString() {
    return isRoot() ? "." : Text.printable(bytes());
  }
}
