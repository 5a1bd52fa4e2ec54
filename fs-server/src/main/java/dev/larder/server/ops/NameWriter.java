package dev.larder.server.ops;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.store.Versions;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * Makes, replaces and removes the export's names, for requests and batches alike. It decides
 * nothing and syncs nothing. Callers hold the inode locks of the directories and files concerned.
 */
public final class NameWriter {
  private final Export export;
  private final Versions versions;

  public NameWriter(Export export, Versions versions) {
    this.export = export;
    this.versions = versions;
  }

  /** Makes a file of any type, without content. Fails if the name is taken. */
  public void make(Item directory, Name name, int mode, byte[] target, long device) {
    int permissions = mode & 0777;
    switch (mode & Mode.TYPE) {
      case Mode.DIRECTORY -> At.mkdir(directory.fd(), name, permissions);
      case Mode.SYMLINK -> At.symlink(directory.fd(), name, target);
      default -> At.mknod(directory.fd(), name, (mode & Mode.TYPE) | permissions, device);
    }
  }

  /** Gives a new file a name. Fails if that is taken. */
  public void add(NewFile file, Item directory, Name name) {
    file.takeFreeName(directory, name);
  }

  /**
   * Gives a new file the name of another, in one step.
   *
   * @param scratch a name in the state directory that it may have on the way
   * @param temporary one in the directory, for when the state directory is on another disk
   */
  public void replace(NewFile file, Item directory, Item old, Path scratch, Name temporary) {
    takeName(old, () -> file.replace(directory, old.path().last(), scratch, temporary));
  }

  public void link(Item file, Item directory, Name name) {
    versions.keepingContent(file, false, () -> At.link(file.fd(), directory.fd(), name));
  }

  /** Renames a file that was found in {@code from}, with the flags of {@code renameat2}. */
  public void rename(Item file, Item from, Item to, Name name, @Nullable Item there, int flags) {
    Runnable rename = () -> At.rename(from.fd(), file.path().last(), to.fd(), name, flags);
    boolean replaces = there != null && flags == 0 && there.id() != file.id();
    move(
        file,
        to,
        name,
        there != null && replaces
            ? () -> takeName(there, rename)
            : () -> versions.keepingContent(there, false, rename));
  }

  /** Fails if the name is taken, also on a filesystem that cannot check that in the same step. */
  public void renameToFreeName(Item file, Item from, Item to, Name name) {
    move(file, to, name, () -> At.renameToFreeName(from.fd(), file.path().last(), to.fd(), name));
  }

  private void move(Item file, Item to, Name name, Runnable rename) {
    versions.keepingContent(file, false, rename);
    export.moved(file.path(), to.path().child(name));
  }

  public void remove(Item directory, Item victim, boolean asDirectory) {
    takeName(victim, () -> At.remove(directory.fd(), victim.path().last(), asDirectory));
  }

  /** Every name that a file loses for good goes here, while the file can still be read. */
  private void takeName(Item victim, Runnable change) {
    // Those who still read it must know that its content has stayed.
    versions.keepingContent(victim, false, change);
    if (victim.isDirectory() || victim.stat().links() == 1) {
      export.deleted(victim.id());
    }
  }
}
