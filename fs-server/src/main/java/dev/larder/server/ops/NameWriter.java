package dev.larder.server.ops;

import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.parallel.Parallel;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.archive.Archive;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.store.Versions;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Makes, replaces and removes the export's names, for requests and batches alike. It decides
 * nothing and syncs nothing, and has history record each change. Callers hold the inode locks of
 * the directories and files concerned.
 */
public final class NameWriter {
  private final Export export;
  private final Versions versions;
  private final Archive archive;

  public NameWriter(Export export, Versions versions, Archive archive) {
    this.archive = archive;
    this.export = export;
    this.versions = versions;
  }

  /** Makes a file of any type, without content. Fails if the name is taken. */
  public void make(Item directory, Name name, int mode, byte[] target, long device) {
    archive.making(directory, name, mode, () -> makeNow(directory, name, mode, target, device));
  }

  private static void makeNow(Item directory, Name name, int mode, byte[] target, long device) {
    int permissions = mode & 0777;
    switch (mode & Mode.TYPE) {
      case Mode.DIRECTORY -> At.mkdir(directory.fd(), name, permissions);
      case Mode.SYMLINK -> At.symlink(directory.fd(), name, target);
      default -> At.mknod(directory.fd(), name, (mode & Mode.TYPE) | permissions, device);
    }
  }

  /** Gives a new file a name. Fails if that is taken. */
  public void add(NewFile file, Item directory, Name name) {
    archive.adding(file.item(), directory, name, null, () -> file.takeFreeName(directory, name));
  }

  /**
   * Gives a new file the name of another, in one step.
   *
   * @param scratch a name in the state directory that it may have on the way
   * @param temporary one in the directory, for when the state directory is on another disk
   */
  public void replace(NewFile file, Item directory, Item old, Path scratch, Name temporary) {
    Name name = old.path().last();
    Runnable replace = () -> file.replace(directory, name, scratch, temporary);
    takeName(old, () -> archive.adding(file.item(), directory, name, old, replace));
  }

  public void link(Item file, Item directory, Name name) {
    Runnable link = () -> At.link(file.fd(), directory.fd(), name);
    versions.keepingContent(file, false, () -> archive.linking(file, directory, name, link));
  }

  /** Renames a file that was found in {@code from}, with the flags of {@code renameat2}. */
  public void rename(Item file, Item from, Item to, Name name, @Nullable Item there, int flags) {
    boolean replaces = there != null && flags == 0 && there.id() != file.id();
    boolean exchanges = (flags & Posix.RENAME_EXCHANGE) != 0;
    Runnable call = () -> At.rename(from.fd(), file.path().last(), to.fd(), name, flags);
    // With a name that is taken and must not be, the call only fails.
    Runnable rename =
        there == null || replaces || exchanges
            ? () -> archive.moving(file, from, to, name, there, exchanges, call)
            : call;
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
    Runnable rename = () -> At.renameToFreeName(from.fd(), file.path().last(), to.fd(), name);
    move(file, to, name, () -> archive.moving(file, from, to, name, null, false, rename));
  }

  private void move(Item file, Item to, Name name, Runnable rename) {
    versions.keepingContent(file, false, rename);
    export.moved(file.path(), to.path().child(name));
  }

  public void remove(Item directory, Item victim, boolean asDirectory) {
    Runnable remove = () -> At.remove(directory.fd(), victim.path().last(), asDirectory);
    // For a file of the wrong type the call only fails.
    takeName(
        victim,
        asDirectory == victim.isDirectory()
            ? () -> archive.removing(directory, victim, remove)
            : remove);
  }

  /** Runs a change of a file's mode, owner, times or extended attributes. */
  public void changeAttributes(Item item, Runnable change) {
    archive.changingAttributes(item, change);
  }

  /** Whether history must copy the files that lose their names in this directory. */
  public boolean copiesFrom(Item directory) {
    return archive.copiesFrom(directory);
  }

  /** Makes such copies together. They serve the removals until the result is closed. */
  public Held copyAhead(List<Item> victims, Parallel workers) {
    return archive.copyAhead(victims, workers);
  }

  /** After a change has found no room: frees some of history's. Returns whether it has. */
  public boolean makeRoom() {
    return archive.giveWay();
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
