package dev.larder.it.semantics;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * What two mounts must show. A directory on the local disk stands for the published state, so
 * names, attributes and errors are the kernel's own. On top of it, each open file has a view: the
 * processes of one mount share it, and it stays fixed once the other mount publishes.
 */
final class Model {
  /** The content of one file as the handles of one mount see it. */
  static final class View {
    private final int mount;
    private final Object inode;
    private final FileChannel published;
    private byte[] bytes;
    private boolean current = true;
    private boolean dirty;
    private boolean hasWriter;
    private int handles;

    private View(int mount, Path file) throws IOException {
      this.mount = mount;
      inode = inodeOf(file);
      published = FileChannel.open(file, READ, WRITE);
      bytes = Files.readAllBytes(file);
    }

    byte[] bytes() {
      return bytes;
    }

    void change(byte[] newBytes) {
      bytes = newBytes;
      dirty = true;
    }
  }

  private final List<View> views = new ArrayList<>();

  View open(int mount, Path file, boolean forWriting) throws IOException {
    View view = currentView(mount, file).orElse(null);
    if (view == null) {
      view = new View(mount, file);
      views.add(view);
    }
    view.handles++;
    view.hasWriter |= forWriting;
    return view;
  }

  void publish(View view) throws IOException {
    if (view.dirty) {
      view.published.truncate(0).write(ByteBuffer.wrap(view.bytes), 0);
      view.dirty = false;
      for (View other : views) {
        other.current &= other == view || !other.inode.equals(view.inode);
      }
    }
  }

  /** A link, or a rename over another name, first publishes what this mount has written. */
  void publishBeforeNaming(int mount, Path file) throws IOException {
    if (Files.isRegularFile(file, NOFOLLOW_LINKS)) {
      Optional<View> view = currentView(mount, file);
      if (view.isPresent()) {
        publish(view.get());
      }
    }
  }

  void close(View view, boolean forWriting) throws IOException {
    if (forWriting) {
      publish(view);
      view.hasWriter = false;
    }
    if (--view.handles == 0) {
      views.remove(view);
      view.published.close();
    }
  }

  /** What a new open of the file on this mount reads. */
  byte[] content(int mount, Path file) throws IOException {
    Optional<View> view = currentView(mount, file);
    return view.isPresent() ? view.get().bytes : Files.readAllBytes(file);
  }

  boolean hasWriter(Path file) throws IOException {
    if (!Files.isRegularFile(file)) {
      return false;
    }
    Object inode = inodeOf(file);
    return views.stream().anyMatch(view -> view.hasWriter && view.inode.equals(inode));
  }

  private Optional<View> currentView(int mount, Path file) throws IOException {
    Object inode = inodeOf(file);
    return views.stream()
        .filter(view -> view.current && view.mount == mount && view.inode.equals(inode))
        .findFirst();
  }

  private static Object inodeOf(Path file) throws IOException {
    return Files.getAttribute(file, "unix:ino");
  }
}
