package dev.larder.proxy.files.inode;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.metadata.Known;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;

/** Makes inodes, and views of them, without a server. */
abstract class InodeFixture {
  static final long ID = 7;

  /** The sequence number at which every view is opened. */
  static final long OPENED_AT = 10;

  private static final ViewState.Changes CHANGES =
      new ViewState.Changes() {
        @Override
        public AttrChange attrs() {
          return AttrChange.NONE;
        }

        @Override
        public long changedAt() {
          return 0;
        }
      };

  private CacheDir directory;
  private FileCache cache;

  @BeforeEach
  void openCache(@TempDir Path root) {
    directory = new CacheDir(root, 1);
    cache = new FileCache(directory, 1 << 20, false);
  }

  @AfterEach
  void closeCache() {
    directory.close();
  }

  static Version version(long number) {
    return new Version(number, number);
  }

  static Attr attr(long id, int type, int links, Version version) {
    return new Attr(id, type | 0644, links, 0, 0, 0, 0, 0, 0, 0, 0, version, true);
  }

  static Attr fileAt(Version version) {
    return attr(ID, Mode.FILE, 1, version);
  }

  static Inode onServer() {
    return Inode.onServer(fileAt(version(1)), ID);
  }

  static Inode deferred() {
    return Inode.deferred(attr(0, Mode.FILE, 1, Version.NONE), ID, false);
  }

  ViewState addView(Inode inode) {
    return addView(inode, false);
  }

  ViewState addView(Inode inode, boolean isPrivate) {
    Known known = new Known(inode.attr(), OPENED_AT, 0);
    ViewState view = new ViewState(inode, cache.create(inode.id()), known, isPrivate);
    inode.views.add(view);
    return view;
  }

  static ViewState written(ViewState view) {
    view.beginChanges(CHANGES);
    return view;
  }
}
