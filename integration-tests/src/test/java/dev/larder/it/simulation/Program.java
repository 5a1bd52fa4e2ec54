package dev.larder.it.simulation;

import dev.larder.it.injvm.Driver;
import dev.larder.it.injvm.OpenFile;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Posix;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;

/** Makes calls on a mount, and reads what it shows. */
record Program(Driver driver) {
  void perform(Call call) {
    String path = call.path();
    switch (call.kind()) {
      case CREATE -> write(call, Posix.O_CREAT | Posix.O_EXCL);
      case REPLACE -> write(call, Posix.O_TRUNC);
      case PATCH -> write(call, 0);
      case APPEND, APPEND_AND_SYNC -> write(call, Posix.O_APPEND);
      case MKDIR -> driver.mkdir(path);
      case SYMLINK -> driver.symlink(path, call.argument());
      case LINK -> driver.link(path, call.argument());
      case RENAME -> driver.rename(path, call.argument(), 0);
      case UNLINK -> driver.unlink(path);
      case RMDIR -> driver.rmdir(path);
      case CHMOD -> driver.chmod(path, call.mode());
      case SYNC_DIRECTORY -> driver.syncDirectory(path);
    }
  }

  private void write(Call call, int flags) {
    try (OpenFile file = driver.open(call.path(), Posix.O_WRONLY | flags)) {
      file.write(Pieces.bytesOf(call.argument()));
      if (call.syncs()) {
        file.sync();
      }
    }
  }

  Model read() {
    Model tree = new Model();
    readBelow("", tree, new HashMap<>());
    return tree;
  }

  /** Only these paths, and without listing a directory. */
  Model read(Set<String> paths) {
    Model tree = new Model();
    for (String path : paths) {
      try {
        tree.nodes.put(path, nodeAt(path));
      } catch (FsException e) {
        if (!e.is(Errno.ENOENT)) {
          throw e;
        }
      }
    }
    return tree;
  }

  private void readBelow(String directory, Model tree, Map<Long, Model.Node> byInode) {
    for (String name : driver.list(directory)) {
      String path = Model.child(directory, name);
      if (path.equals(Export.OWN)) {
        continue;
      }
      Model.Node node = nodeAt(path);
      Model.Node twin = byInode.putIfAbsent(driver.stat(path).id(), node);
      if (twin != null && !twin.toString().equals(node.toString())) {
        throw new AssertionError(path + " is " + node + ", and under another name " + twin);
      }
      if (tree.nodes.put(path, twin != null ? twin : node) != null) {
        throw new AssertionError(path + " is listed twice");
      }
      if (node.is(Mode.DIRECTORY)) {
        readBelow(path, tree, byInode);
      }
    }
  }

  private Model.Node nodeAt(String path) {
    Attr attr = driver.stat(path);
    String data = Mode.is(attr.mode(), Mode.SYMLINK) ? driver.readLink(path) : "";
    if (Mode.is(attr.mode(), Mode.FILE)) {
      byte[] content = driver.readBytes(path);
      data =
          Pieces.describe(content)
              + (content.length == attr.size() ? "" : " but a size of " + attr.size());
    }
    return new Model.Node(attr.mode(), attr.links(), data);
  }
}
