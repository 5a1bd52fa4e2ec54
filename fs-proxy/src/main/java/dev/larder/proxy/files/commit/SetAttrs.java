package dev.larder.proxy.files.commit;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import org.jspecify.annotations.Nullable;

/**
 * Changes a file's mode, owner or times.
 *
 * @param isSureToPass whether the server's user may make this change
 * @param isTouch whether the mtime is the present, and not one that the program has chosen
 */
public record SetAttrs(
    Parts parts, Inode inode, AttrChange change, boolean isSureToPass, boolean isTouch)
    implements LocalChange<Boolean> {
  @Override
  public Scope scope() {
    return Scope.of(inode);
  }

  @Override
  public Route.Loggable loggable() {
    // The server may refuse these bits, and clears them when the owner changes.
    int modes = inode.attr().mode() | (change.mode() == AttrChange.KEEP ? 0 : change.mode());
    boolean isPlain =
        inode.isDirectory()
            || Mode.is(modes, Mode.SYMLINK)
            || (inode.isFile() && (modes & (Mode.SETUID | Mode.SETGID)) == 0);
    return isSureToPass && isPlain && !change.isEmpty()
        ? Route.Loggable.GUARDED
        : Route.Loggable.NEVER;
  }

  @Override
  public @Nullable Boolean log(Log log) {
    return log.record(null, this::decide) ? true : null;
  }

  private Recorder.@Nullable Decision decide(long time) {
    Expected file = parts.overlay().expected(inode);
    return file == null
        ? null
        : new Recorder.Decision(
            Changes.of(
                Change.Kind.SET_ATTRS,
                file,
                inode.type,
                parts.placeOf(inode),
                change,
                isTouch ? change.mtime() : time),
            edit -> edit.change(inode, change::applyTo));
  }

  @Override
  public Boolean send(Server server) {
    server.call(op -> new Request.SetAttr(op, parts.inodes().ref(inode), change));
    if (change.mtime() != AttrChange.KEEP_TIME) {
      parts.inodes().mtimeSet(inode);
    }
    return true;
  }
}
