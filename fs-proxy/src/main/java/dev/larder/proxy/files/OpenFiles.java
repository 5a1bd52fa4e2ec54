package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.ServedPages;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.files.process.Descriptors;
import dev.larder.proxy.files.writeback.WriteBack;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.OptionalInt;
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
  private final Descriptors descriptors;
  private final WriteBack writeBack;
  private final boolean writeThrough;
  private final boolean isolate;

  OpenFiles(
      Handles handles,
      KernelPages pages,
      Views views,
      ServedPages servedPages,
      Descriptors descriptors,
      WriteBack writeBack,
      Options options) {
    this.writeBack = writeBack;
    this.handles = handles;
    this.pages = pages;
    this.views = views;
    this.servedPages = servedPages;
    this.descriptors = descriptors;
    this.writeThrough = options.writeThrough();
    this.isolate = options.isolate();
  }

  /** Fills an empty buffer. Returns the count, which is short only at the end of the file. */
  public int read(long handleId, long offset, ByteBuffer into) {
    View view = views.retain(handles.get(handleId));
    try {
      view.download().fetchAhead(offset, into.remaining());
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
      if (into.position() == 0) {
        pages.readNothingAt(handles.get(handleId), offset);
      }
      servedPages.served(view.copy, offset, offset + into.position());
      return into.position();
    } finally {
      views.release(view);
    }
  }

  /** Whether other programs of this mount see the handle's writes only once it is closed. */
  public boolean showsAtClose(long handleId) {
    return isolate && handles.get(handleId).writable();
  }

  /** Whether the kernel must keep the handle's reads and writes out of its pages. */
  public boolean bypassesPages(long handleId) {
    return handles.get(handleId).bypassesPages();
  }

  /** {@code flags} are those of the open file, or 0 for a write through a mapping. */
  public void write(long handleId, long offset, byte[] data, int flags) {
    Handle handle = handles.get(handleId);
    boolean append = (flags & Posix.O_APPEND) != 0 && pages.isAppend(handle, offset);
    change(
        handle,
        offset + data.length,
        append,
        view -> {
          if (view.write(offset, data, append) != offset) {
            // The kernel had an old size, so it has put these bytes into the wrong page.
            pages.dropLater(handle.node());
          }
        });
  }

  public void truncate(long handleId, long size) {
    change(handles.get(handleId), size, true, view -> view.truncate(size));
  }

  /** {@code fallocate}, which reserves nothing: the server's room shows at the publish. */
  public void allocate(long handleId, long start, long end, boolean zero, boolean keepSize) {
    change(
        handles.get(handleId),
        keepSize ? 0 : end,
        false,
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
    Handle handle = handles.get(handleId);
    View view = views.retain(handle);
    try {
      long found = seek(view.copy, offset, toData);
      // What looks like a hole may have been stored to through a mapping.
      boolean seesHole = toData ? found != offset : found < view.copy.size();
      if (seesHole && offset < view.copy.size() && pages.writeBack(handle.node())) {
        found = seek(view.copy, offset, toData);
      }
      if (found < 0) {
        throw new FsException(Errno.ENXIO, "there is nothing more to find");
      }
      return found;
    } finally {
      views.release(view);
    }
  }

  private static long seek(Copy copy, long offset, boolean toData) {
    long size = copy.size();
    Ranges data = Blocks.bytesOf(copy.occupied(), size);
    return offset < 0 || offset >= size ? -1 : toData ? data.next(offset) : data.nextGap(offset);
  }

  public void sync(long handleId) {
    Handle handle = handles.get(handleId);
    views.use(handle, view -> view.publish(writeBack.syncAwaitsServer(), () -> true));
    writeBack.sync(handle.node().inode());
  }

  /** Publishes as a close does, whoever else has the file open. */
  void publish(long handleId) {
    views.use(handles.get(handleId), View::publish);
  }

  /** One descriptor is being closed. Publishes, unless the opener can still write. */
  public void flush(long handleId) {
    flush(handleId, handles.get(handleId).opener());
  }

  /** This thread is closing a descriptor. Publishes, unless the opener can still write. */
  public void flush(long handleId, int closer) {
    Handle handle = handles.get(handleId);
    if (!handle.writable()) {
      return;
    }
    views.use(
        handle,
        view -> {
          view.requireSound();
          if ((view.state.isDirty() || view.creator() != 0) && !isStillHeld(handle, view, closer)) {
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
  private boolean isStillHeld(Handle handle, View view, int closer) {
    boolean emptied = view.copy.size() == 0 && view.inode.attr().size() > 0;
    OptionalInt seen =
        descriptors.countWritable(handle.access().writer(), closer, view.inode.number, emptied);
    if (seen.isEmpty()) {
      // This may be the last close, which must publish. Only an emptying waits for the release.
      return emptied;
    }
    int held = seen.getAsInt();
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
            boolean wasLastWriter = handles.stopWriting(handle);
            if (wasLastWriter && view.inode.isRemoved()) {
              view.forgetChanges();
            } else if (wasLastWriter && view.awaitsPublish()) {
              // The changes may be those of a later open, such as the truncation of a shell's ">".
              view.publish(false, () -> !handles.hasWriters(handle.node()));
            } else if (wasLastWriter) {
              view.keepIfFailed();
            }
          });
    } catch (FsException e) {
      LOG.debug("the last publish failed: {}", e.getMessage());
    } finally {
      views.leave(handle);
    }
  }

  /** {@link KernelPages#changedThrough} describes {@code end} and {@code isSize}. */
  void change(Handle handle, long end, boolean isSize, Consumer<View> action) {
    views.use(
        handle,
        view -> {
          try {
            action.accept(view);
          } finally {
            pages.changedThrough(handle, view.state, end, isSize);
          }
          if (writeThrough) {
            view.publish();
          }
        });
  }
}
