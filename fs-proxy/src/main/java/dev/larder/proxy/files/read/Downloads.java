package dev.larder.proxy.files.read;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Asks the server for versions, and starts the downloads of their blocks. */
public final class Downloads {
  private final Remote remote;
  private final FileCache cache;
  private final Counters counters;

  /** Blocks that all downloads together have asked for ahead of their readers. */
  private final AtomicInteger blocksAhead = new AtomicInteger();

  private final Finders finders = new Finders();

  public Downloads(Remote remote, FileCache cache, Counters counters) {
    this.remote = remote;
    this.cache = cache;
    this.counters = counters;
  }

  /** A number under which the server can hold a version. */
  public long newHold() {
    return remote.nextNumber();
  }

  /** Asks for the newest version; {@link Request.Open} describes the arguments. */
  public Answer<Reply.Opened> open(
      Ref file, long hold, Version have, boolean haveAll, boolean wantFirstBlock) {
    Request.Open request = new Request.Open(file, hold, have, haveAll, wantFirstBlock);
    Answer<Reply.Opened> answer = remote.call(Request.Lane.DEMAND, request);
    Attr attr = answer.reply().attr();
    if (attr.size() < 0
        || attr.size() > Limits.FILE_BYTES
        || (file.id() != 0 && attr.id() != file.id())) {
      throw new FsException(
          Errno.EPROTO, "the server described another file, or an impossible one");
    }
    return answer;
  }

  /** {@code held} says that the server holds the copy's version under {@code hold} already. */
  public Download start(
      Copy copy, Supplier<Ref> ref, long hold, boolean held, Download.@Nullable Donor donor) {
    HeldVersion version = new HeldVersion(remote, copy, ref, hold, held);
    return new Download(remote, cache, counters, blocksAhead, finders, copy, version, donor);
  }
}
