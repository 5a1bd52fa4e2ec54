package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The calls on open files. */
public final class OpenFiles {
  private static final Logger LOG = LoggerFactory.getLogger(OpenFiles.class);

  private final Core core;
  private final Views views;
  private final Handles handles;

  OpenFiles(Core core, Views views, Handles handles) {
    this.core = core;
    this.views = views;
    this.handles = handles;
  }

  /** Fills an empty buffer. Returns the count, which is short only at the end of the file. */
  public int read(long handleId, long offset, ByteBuffer into) {
    View view = handles.retain(handles.get(handleId));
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
      core.servedPages.served(view.copy, offset, offset + into.position());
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
            dropPagesLater(handle.node());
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
    View view = handles.retain(handles.get(handleId));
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
    handles.use(handles.get(handleId), View::publish);
  }

  /** One descriptor is being closed. Publishes, unless the opener can still write. */
  public void flush(long handleId) {
    Handle handle = handles.get(handleId);
    if (!handle.writable()) {
      return;
    }
    handles.use(
        handle,
        view -> {
          view.requireSound();
          if ((view.isDirty() || view.creator != 0) && !isStillHeld(handle, view)) {
            view.creator = 0;
            try {
              view.publish();
            } catch (FsException e) {
              view.withdraw();
              throw e;
            }
          }
        });
  }

  // A shell's "> file" closes one descriptor before the first write, and the file is still empty.
  private boolean isStillHeld(Handle handle, View view) {
    int held = core.processes.descriptors(handle.opener(), view.inode.number, true);
    if (held == 0) {
      return false;
    }
    synchronized (core.lock) {
      for (Handle other : view.inode.views.size() > 1 ? handles.all() : List.<Handle>of()) {
        View otherView = other.node().view;
        if (other.opener() == handle.opener()
            && otherView != null
            && !otherView.equals(view)
            && otherView.inode.equals(view.inode)
            && otherView.isDirty()) {
          held--;
        }
      }
    }
    return held > 0;
  }

  /** The open has ended. Publishes what was written through a mapping after the close. */
  public void release(long handleId) {
    Handle handle = handles.get(handleId);
    try {
      handles.use(
          handle,
          view -> {
            boolean last;
            synchronized (core.lock) {
              last = handle.writable() && --view.writers == 0;
            }
            if (last && view.awaitsPublish()) {
              view.publish();
            }
          });
    } catch (FsException e) {
      LOG.debug("the last publish failed: {}", e.getMessage());
    } finally {
      handles.leave(handle);
    }
  }

  private void change(Handle handle, Consumer<View> action) {
    handles.use(
        handle,
        view -> {
          try {
            action.accept(view);
          } finally {
            afterChange(handle.node(), view);
          }
          if (core.options.writeThrough()) {
            view.publish();
          }
        });
  }

  // The kernel knows of the change only on the node through which it was made.
  private void afterChange(Node changed, View view) {
    synchronized (core.lock) {
      for (Node node : view.inode.nodes) {
        if (node.equals(changed) || view.isPrivate) {
          continue;
        }
        if (view.equals(node.view)) {
          dropPagesLater(node);
        } else if (node.view == null && !view.superseded) {
          node.version = Version.NONE;
          if (node.told != null) {
            core.table.dropAttrs(node);
          }
        }
      }
    }
  }

  private void dropPagesLater(Node node) {
    synchronized (core.lock) {
      node.pagesInDoubt = true;
      core.table.dropAttrs(node);
    }
    core.remote.workers().execute(() -> core.kernel.dropPages(node.id));
  }
}
