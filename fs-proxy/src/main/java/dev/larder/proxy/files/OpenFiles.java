package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The calls on open files. */
public final class OpenFiles {
  private static final Logger LOG = LoggerFactory.getLogger(OpenFiles.class);

  private final Handles handles;
  private final KernelPages pages;
  private final Views views;
  private final ServedPages servedPages;
  private final Processes processes;
  private final boolean writeThrough;

  OpenFiles(
      Handles handles,
      KernelPages pages,
      Views views,
      ServedPages servedPages,
      Processes processes,
      Options options) {
    this.handles = handles;
    this.pages = pages;
    this.views = views;
    this.servedPages = servedPages;
    this.processes = processes;
    this.writeThrough = options.writeThrough();
  }

  /** Fills an empty buffer. Returns the count, which is short only at the end of the file. */
  public int read(long handleId, long offset, ByteBuffer into) {
    View view = views.retain(handles.get(handleId));
    try {
      view.download().fillBehind();
      while (into.hasRemaining() && offset + into.position() < view.copy.size()) {
        long block = (offset + into.position()) / Blocks.SIZE;
        int from = (int) ((offset + into.position()) % Blocks.SIZE);
        if (from == 0 && view.copy.readInto(block, into)) {
          continue;
        }
        byte[] data = view.block(block);
        if (data.length <= from) {
          break;
        }
        into.put(data, from, Math.min(into.remaining(), data.length - from));
      }
      servedPages.served(view.copy, offset, offset + into.position());
      return into.position();
    } finally {
      views.release(view);
    }
  }

  /** {@code flags} are those of the open file, or 0 for a write through a mapping. */
  public void write(long handleId, long offset, byte[] data, int flags) {
    Handle handle = handles.get(handleId);
    change(
        handle,
        view -> {
          if (view.write(offset, data, (flags & Posix.O_APPEND) != 0) != offset) {
            // The kernel had an old size, so it has put these bytes into the wrong page.
            pages.dropLater(handle.node());
          }
        });
  }

  public void truncate(long handleId, long size) {
    change(handles.get(handleId), view -> view.truncate(size));
  }

  /** {@code fallocate}, which reserves nothing: the server's room shows at the publish. */
  public void allocate(long handleId, long start, long end, boolean zero, boolean keepSize) {
    change(
        handles.get(handleId),
        view -> {
          if (!keepSize) {
            view.extend(end);
          }
          if (zero) {
            view.zeroWithin(start, end);
          }
        });
  }

  /** The next offset that has data, or that is a hole. */
  public long seek(long handleId, long offset, boolean toData) {
    View view = views.retain(handles.get(handleId));
    try {
      long size = view.copy.size();
      Ranges data = Blocks.bytesOf(view.copy.occupied(), size);
      long found = toData ? data.next(offset) : data.nextGap(offset);
      if (offset < 0 || offset >= size || found < 0) {
        throw new FsException(Errno.ENXIO, "there is nothing more to find");
      }
      return found;
    } finally {
      views.release(view);
    }
  }

  public void sync(long handleId) {
    views.use(handles.get(handleId), View::publish);
  }

  /** One descriptor is being closed. Publishes, unless the opener can still write. */
  public void flush(long handleId) {
    Handle handle = handles.get(handleId);
    if (!handle.writable()) {
      return;
    }
    views.use(
        handle,
        view -> {
          view.requireSound();
          if ((view.state.isDirty() || view.creator() != 0) && !isStillHeld(handle, view)) {
            view.setCreator(0);
            try {
              view.publish();
            } catch (FsException e) {
              view.supersede();
              throw e;
            }
          }
        });
  }

  // A shell's "> file" closes one descriptor before the first write, and the file is still empty.
  private boolean isStillHeld(Handle handle, View view) {
    int held = processes.descriptors(handle.opener(), view.inode.number, true);
    // The descriptors of the opener's other versions of this file have the same inode number.
    for (Handle other :
        held > 0 && views.count(view.inode) > 1 ? handles.all() : List.<Handle>of()) {
      ViewState otherView = other.node().view();
      if (other.opener() == handle.opener()
          && otherView != null
          && !otherView.equals(view.state)
          && otherView.inode.equals(view.inode)
          && otherView.isDirty()) {
        held--;
      }
    }
    return held > 0;
  }

  /** The open has ended. Publishes what was written through a mapping after the close. */
  public void release(long handleId) {
    Handle handle = handles.get(handleId);
    try {
      views.use(
          handle,
          view -> {
            if (handles.stopWriting(handle) && view.awaitsPublish()) {
              view.publish();
            }
          });
    } catch (FsException e) {
      LOG.debug("the last publish failed: {}", e.getMessage());
    } finally {
      views.leave(handle);
    }
  }

  private void change(Handle handle, Consumer<View> action) {
    views.use(
        handle,
        view -> {
          try {
            action.accept(view);
          } finally {
            pages.changedThrough(handle.node(), view.state);
          }
          if (writeThrough) {
            view.publish();
          }
        });
  }
}
