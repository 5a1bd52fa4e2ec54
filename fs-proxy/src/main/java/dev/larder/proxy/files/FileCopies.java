package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.remote.Remote;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Serves {@code copy_file_range}. The server copies the target's whole blocks into its stage, and
 * the rest is read and written here, so the target is published at its close like any other.
 */
public final class FileCopies {
  /** One call's count must fit an int. */
  private static final long MOST_BYTES = 1L << 30;

  /** {@code shift} leads from an offset in the source to that in the target. */
  private record Job(Handle source, View from, Handle target, long shift) {}

  private final Remote remote;
  private final Handles handles;
  private final Views views;
  private final OpenFiles files;

  FileCopies(Remote remote, Handles handles, Views views, OpenFiles files) {
    this.remote = remote;
    this.handles = handles;
    this.views = views;
    this.files = files;
  }

  /**
   * Returns how many bytes it has copied. {@code EOPNOTSUPP} has the kernel copy by reading and
   * writing.
   */
  public int copy(long sourceId, long from, long targetId, long to, long length) {
    Handle source = handles.get(sourceId);
    Handle target = handles.get(targetId);
    View view = views.retain(source);
    try {
      long count = Math.min(Math.min(length, MOST_BYTES), view.copy.size() - from);
      if (count < Limits.CHUNK_BYTES
          || view.inode.equals(target.node().inode())
          || target.access().synchronous()) {
        throw new FsException(Errno.EOPNOTSUPP, "this is an ordinary copy");
      } else if (to > Limits.FILE_BYTES - count) {
        throw new FsException(Errno.EFBIG, "the file would be too large");
      }
      return (int) copy(new Job(source, view, target, to - from), from, from + count);
    } finally {
      views.release(view);
    }
  }

  private long copy(Job job, long start, long end) {
    Ranges data = Blocks.bytesOf(job.from.copy.occupied(), job.from.copy.size()).within(start, end);
    boolean onServer = remote.has(Capability.COPY);
    long at = start;
    while (at < end) {
      long next;
      if (!data.contains(at)) {
        next = data.next(at) < 0 ? end : data.next(at);
        files.allocate(job.target.id(), at + job.shift, next + job.shift, true, false);
      } else {
        long limit = Math.min(data.nextGap(at), at + Request.StageCopy.MOST_BYTES);
        long intoBlock = (at + job.shift) % Blocks.SIZE;
        next = limit - (limit + job.shift) % Blocks.SIZE;
        boolean isWholeBlocks = intoBlock == 0 && next > at;
        onServer = onServer && (!isWholeBlocks || copyOnServer(job, at, next));
        if (!onServer || !isWholeBlocks) {
          long step = onServer ? Blocks.SIZE : Limits.CHUNK_BYTES;
          next =
              copyHere(job, at, Math.min(limit, at + step - (at + job.shift) % step), at > start);
        }
      }
      if (next == at) {
        break;
      }
      at = next;
    }
    return at - start;
  }

  private boolean copyOnServer(Job job, long start, long end) {
    // The journal takes only what is cached, and a cached source then costs little to send.
    boolean isForJournal = job.from.copy.isComplete() && views.mayLog();
    boolean isOnServer = !job.from.state.isDirty() && job.from.copy.version().stamp() > 0;
    if (isForJournal || !isOnServer || job.target.node().inode().isRemoved()) {
      return false;
    }
    Ranges.Range to = new Ranges.Range(start + job.shift, end + job.shift);
    AtomicBoolean isCopied = new AtomicBoolean();
    job.from
        .download()
        .withVersion(
            source ->
                files.change(
                    job.target,
                    to.end(),
                    false,
                    view -> isCopied.set(view.copyOnServer(source, start, to))));
    return isCopied.get();
  }

  /** Returns where it got to. An error waits for the next call if this one has copied something. */
  private long copyHere(Job job, long start, long end, boolean hasCopied) {
    byte[] data = new byte[(int) (end - start)];
    int count;
    try {
      count = files.read(job.source.id(), start, ByteBuffer.wrap(data));
    } catch (FsException e) {
      if (hasCopied) {
        return start;
      }
      throw e;
    }
    if (count > 0) {
      files.write(job.target.id(), start + job.shift, Arrays.copyOf(data, count), 0);
    }
    return start + count;
  }
}
