package dev.larder.proxy.files.commit;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Held;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.journal.Changes;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Moves a name, or exchanges two. The files are those that the kernel means, if we know them.
 *
 * @param flags of {@code renameat2}
 */
public record Rename(
    Parts parts,
    DirEntry from,
    @Nullable Inode moved,
    DirEntry to,
    @Nullable Inode victim,
    int flags)
    implements LocalChange<Boolean> {
  @Override
  public Scope scope() {
    return new Scope(List.of(from, to), moved, victim);
  }

  @Override
  public Route.Loggable loggable() {
    boolean isPlain =
        moved != null
            && (victim == null
                ? flags == 0 || flags == Posix.RENAME_NOREPLACE
                : flags == 0
                    && !moved.equals(victim)
                    && victim.isDirectory() == moved.isDirectory());
    return isPlain ? Route.Loggable.GUARDED : Route.Loggable.NEVER;
  }

  @Override
  public @Nullable Boolean log(Log log) {
    try (Held marked = parts.names().changing(from, to)) {
      if ((victim != null && !Victims.mayGo(parts, victim))
          || !log.record(null, time -> decide(requireNonNull(moved), time))) {
        return null;
      }
      parts.names().renamed(from, to, false);
    }
    if (victim != null) {
      Victims.freeLogged(parts, victim);
    }
    return true;
  }

  private Recorder.@Nullable Decision decide(Inode file, long time) {
    Overlay overlay = parts.overlay();
    Expected expected = overlay.expected(file);
    Expected replaced = victim == null ? Expected.NONE : overlay.expected(victim);
    if (expected == null
        || replaced == null
        || !overlay.leadsTo(from, file)
        || !overlay.leadsTo(to, victim)
        || (victim != null && Victims.hasContentToLose(parts, victim))) {
      return null;
    }
    return new Recorder.Decision(
        Changes.naming(
            Change.Kind.RENAME,
            expected,
            file.type,
            overlay.placeOf(from),
            overlay.placeOf(to),
            replaced,
            time),
        victim,
        edit -> {
          edit.change(file, attr -> attr);
          if (victim != null) {
            edit.countLinks(victim, -1);
            edit.unclaim(to, victim);
          }
          edit.unclaim(from, file);
          edit.claim(to, file);
        });
  }

  @Override
  public Boolean send(Server server) {
    if (victim != null) {
      parts.creates().send(victim);
      parts.creates().sendAllIn(victim);
    }
    InodeTable inodes = parts.inodes();
    try (Held commit = Committer.lockCommit(victim);
        Held marked = parts.names().changing(from, to)) {
      Victims.freeRemoved(
          parts,
          server.call(
              op ->
                  new Request.Rename(
                      op,
                      inodes.ref(from.directory()),
                      from.name(),
                      inodes.ref(to.directory()),
                      to.name(),
                      flags)));
      parts.names().renamed(from, to, (flags & Posix.RENAME_EXCHANGE) != 0);
    }
    return true;
  }
}
