package dev.larder.proxy.files.writeback;

import dev.larder.protocol.RemotePath;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.open.Views;
import java.util.Optional;

/** What programs on this mount know of files, for changes that are made past them. */
public final class FilesInUse {
  private final InodeTable inodes;
  private final Views views;

  FilesInUse(InodeTable inodes, Views views) {
    this.inodes = inodes;
    this.views = views;
  }

  /** Whether a program has unpublished changes of the file. */
  public boolean isBeingWritten(long file) {
    return file != 0
        && views.peekAll().stream()
            .anyMatch(view -> view.inode.id() == file && view.awaitsPublish());
  }

  /** Where programs have last seen a directory, if they still know it. */
  public Optional<RemotePath> pathOf(long directory) {
    return Optional.ofNullable(inodes.find(directory)).map(inode -> inodes.ref(inode).path());
  }
}
