package dev.larder.proxy.files.commit;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * Sets or removes an extended attribute.
 *
 * @param flags of {@code setxattr}
 */
public record SetXattr(Parts parts, Inode inode, XattrChange change, int flags)
    implements LocalChange<Boolean> {
  private static final int CREATE = 1;
  private static final int REPLACE = 2;

  @Override
  public Scope scope() {
    return Scope.of(inode);
  }

  // Many disks refuse some, and a program should hear of that at once.
  @Override
  public Route.Loggable loggable() {
    return Route.Loggable.OFFLINE;
  }

  @Override
  public @Nullable Boolean log(Log log) {
    boolean exists =
        parts.extras().xattrs(inode).stream()
            .anyMatch(it -> Arrays.equals(it.name(), change.name()));
    if (exists && (flags & CREATE) != 0) {
      throw new FsException(Errno.EEXIST, "the attribute exists");
    } else if (!exists && (change.value().isEmpty() || (flags & REPLACE) != 0)) {
      throw new FsException(Errno.ENODATA, "no such attribute");
    }
    return log.record(null, this::decide) ? true : null;
  }

  private Recorder.@Nullable Decision decide(long time) {
    Expected file = parts.overlay().expected(inode);
    return file == null
        ? null
        : new Recorder.Decision(
            Changes.xattr(file, inode.type, parts.placeOf(inode), change, time),
            edit -> {
              edit.change(inode, attr -> attr);
              edit.setXattr(change);
            });
  }

  @Override
  public Boolean send(Server server) {
    server.call(
        op ->
            new Request.SetXattr(
                op, parts.inodes().ref(inode), change.name(), change.value(), flags));
    parts.extras().forgetXattrs(inode);
    return true;
  }
}
