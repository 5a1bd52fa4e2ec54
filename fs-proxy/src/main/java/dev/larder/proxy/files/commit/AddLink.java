package dev.larder.proxy.files.commit;

import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.remote.Answer;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Gives a file another name. */
public record AddLink(Parts parts, Inode inode, DirEntry to) implements LocalChange<Entry> {
  @Override
  public Scope scope() {
    return new Scope(List.of(to), inode, null);
  }

  @Override
  public Route.Loggable loggable() {
    return Route.Loggable.GUARDED;
  }

  @Override
  public @Nullable Entry log(Log log) {
    return log.record(null, this::decide) ? parts.names().bindLogged(to, inode) : null;
  }

  private Recorder.@Nullable Decision decide(long time) {
    Overlay overlay = parts.overlay();
    Expected file = overlay.expected(inode);
    List<DirEntry> names = overlay.namesOf(inode);
    if (file == null || names.isEmpty() || !overlay.leadsTo(to, null)) {
      return null;
    }
    return new Recorder.Decision(
        Changes.naming(
            Change.Kind.LINK,
            file,
            inode.type,
            overlay.placeOf(names.get(0)),
            overlay.placeOf(to),
            Expected.NONE,
            time),
        edit -> {
          edit.countLinks(inode, 1);
          edit.claim(to, inode);
        });
  }

  @Override
  public Entry send(Server server) {
    InodeTable inodes = parts.inodes();
    Answer<Reply.Changed> answer =
        server.call(
            op -> new Request.Link(op, inodes.ref(inode), inodes.ref(to.directory()), to.name()));
    return parts.names().bind(to, Make.madeAt(to, answer));
  }
}
