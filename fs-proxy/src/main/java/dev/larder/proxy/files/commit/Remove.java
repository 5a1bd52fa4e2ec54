package dev.larder.proxy.files.commit;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Held;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Removes a name.
 *
 * @param called the name that the program gave, and that the kernel drops
 * @param entry the one to remove: another only if it is the conflict copy of an editor's lock
 * @param victim the file that has it, if we know that
 */
public record Remove(
    Parts parts, DirEntry called, DirEntry entry, @Nullable Inode victim, boolean isDirectory)
    implements LocalChange<Boolean> {
  @Override
  public Scope scope() {
    return new Scope(List.of(entry), null, victim);
  }

  @Override
  public Route.Loggable loggable() {
    return victim != null && victim.isDirectory() == isDirectory
        ? Route.Loggable.GUARDED
        : Route.Loggable.NEVER;
  }

  @Override
  public @Nullable Boolean log(Log log) {
    Inode file = requireNonNull(victim);
    try (Held marked = parts.names().changing(called, entry)) {
      if (!Victims.mayGo(parts, file) || !log.record(null, time -> decide(file, time))) {
        return null;
      }
      parts.names().removed(called);
    }
    Victims.freeLogged(parts, file);
    return true;
  }

  private Recorder.@Nullable Decision decide(Inode file, long time) {
    Overlay overlay = parts.overlay();
    Expected expected = overlay.expected(file);
    if (expected == null
        || !overlay.leadsTo(entry, file)
        || Victims.hasContentToLose(parts, file)) {
      return null;
    }
    return new Recorder.Decision(
        Changes.of(
            Change.Kind.REMOVE, expected, file.type, overlay.placeOf(entry), AttrChange.NONE, time),
        file,
        edit -> {
          edit.countLinks(file, -1);
          edit.unclaim(entry, file);
        });
  }

  @Override
  public Boolean send(Server server) {
    if (victim != null && isDirectory) {
      parts.creates().sendAllIn(victim);
    }
    try (Held commit = victim == null ? () -> {} : parts.creates().lockSettled(victim);
        Held marked = parts.names().changing(called, entry)) {
      if (victim != null && victim.isLocalOnly()) {
        parts.names().removed(called);
        parts.deferred().discard(victim);
      } else {
        Victims.freeRemoved(
            parts,
            server.call(
                op ->
                    new Request.Remove(
                        op, parts.inodes().ref(entry.directory()), entry.name(), isDirectory)));
        parts.names().removed(called);
      }
    }
    return true;
  }
}
