package dev.larder.proxy.files.commit;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Answer;
import org.jspecify.annotations.Nullable;

/** Makes a directory, a symlink, a special file, or an empty file that is not opened. */
public record Make(
    Parts parts, DirEntry entry, int mode, long device, byte[] target, AttrChange attrs)
    implements LocalChange<Entry> {
  @Override
  public Scope scope() {
    return Scope.of(entry);
  }

  @Override
  public Route.Loggable loggable() {
    return Mode.is(mode, Mode.DIRECTORY) || Mode.is(mode, Mode.SYMLINK)
        ? Route.Loggable.GUARDED
        : Route.Loggable.NEVER;
  }

  @Override
  public @Nullable Entry log(Log log) {
    Inode inode = parts.overlay().newInode(entry.directory(), mode, attrs, target.length);
    parts.inodes().retain(inode);
    try {
      return log.record(null, time -> decide(inode, null))
          ? parts.names().bindLogged(entry, inode)
          : null;
    } finally {
      parts.inodes().release(inode);
    }
  }

  /** {@code view} is that of a regular file which is being opened. */
  Recorder.@Nullable Decision decide(Inode inode, @Nullable View view) {
    if (!parts.overlay().leadsTo(entry, null)) {
      return null;
    }
    // With an atime, the mtime of a write that is merged into this would pass for a chosen one.
    AttrChange logged =
        inode.isFile()
            ? new AttrChange(
                attrs.mode(), attrs.uid(), attrs.gid(), AttrChange.KEEP_TIME, attrs.mtime())
            : attrs;
    return new Recorder.Decision(
        Changes.create(
            inode.key(), parts.overlay().placeOf(entry), mode, logged, target, attrs.mtime()),
        edit -> {
          edit.create(inode, target);
          edit.claim(entry, inode);
          if (view != null) {
            edit.write(view.state, view.state.base());
          }
        });
  }

  @Override
  public Entry send(Server server) {
    Answer<Reply.Changed> answer = call(server, false);
    if (!answer.reply().applied()) {
      throw new FsException(Errno.EEXIST, "the name is taken");
    }
    long delegated = answer.reply().delegated();
    if (delegated != 0) {
      parts.metadata().startEmpty(delegated, answer.sequence());
      parts.deferred().delegate(delegated, answer.sequence());
    }
    return parts.names().bind(entry, madeAt(entry, answer));
  }

  Answer<Reply.Changed> call(Server server, boolean mayDefer) {
    return server.call(
        op ->
            new Request.Make(
                op,
                parts.inodes().ref(entry.directory()),
                entry.name(),
                mode,
                device,
                target,
                attrs,
                mayDefer,
                false));
  }

  /** The file that a change has just given this name. */
  static Known madeAt(DirEntry entry, Answer<Reply.Changed> answer) {
    Attr attr =
        answer
            .reply()
            .facts()
            .named(entry.directory().id(), entry.name())
            .orElseThrow(
                () -> new FsException(Errno.ESTALE, "it was removed as soon as it was made"));
    return new Known(attr, answer.sequence(), 0);
  }
}
