package dev.larder.proxy.files.commit;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Held;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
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
 * @param read what programs last read under the new name
 */
public record Rename(
    Parts parts,
    DirEntry from,
    @Nullable Inode moved,
    DirEntry to,
    @Nullable Inode victim,
    int flags,
    @Nullable Read read)
    implements LocalChange<Boolean> {
  /**
   * A file that programs have read.
   *
   * @param shown the attributes that they saw, with the inode number in place of the id
   */
  public record Read(Attr shown, long id) {}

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
    if (!isPlain) {
      return Route.Loggable.NEVER;
    }
    // Only a request can have the server keep what it replaces, and still give us the name.
    return victim != null && isUnread(shown(victim))
        ? Route.Loggable.OFFLINE
        : Route.Loggable.GUARDED;
  }

  private Attr shown(Inode file) {
    synchronized (parts.inodes().lock) {
      return file.shown(null);
    }
  }

  /** Whether the name has other content than programs last read there. A chmod does not count. */
  private boolean isUnread(Attr now) {
    Attr then = read == null ? now : read.shown;
    return !then.version().sameContent(now.version())
        && (then.id() != now.id() || then.size() != now.size() || then.mtime() != now.mtime());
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
        || (victim != null && Victims.hasContentToLose(parts, victim))
        // A notice may have come since the route was chosen.
        || (loggable() == Route.Loggable.OFFLINE && !parts.writeBack().offline.state().isLocal())) {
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
    Digest seen = digestOfSeen();
    try (Held commit = Committer.lockCommit(victim);
        Held marked = parts.names().changing(from, to)) {
      Victims.freeRemoved(parts, server.call(op -> request(op, seen)));
      parts.names().renamed(from, to, (flags & Posix.RENAME_EXCHANGE) != 0);
    }
    return true;
  }

  /** Of what programs last read under the new name, or else of the file that has it. */
  private Digest digestOfSeen() {
    if (victim == null || !victim.isFile() || flags != 0) {
      return Digest.NONE;
    }
    Read seen = read != null ? read : new Read(victim.attr(), victim.id());
    return Bases.digestOf(parts, victim, seen.id, seen.shown.version());
  }

  private Request<Reply.Changed> request(Request.Op op, Digest content) {
    InodeTable inodes = parts.inodes();
    Request.Rename rename =
        new Request.Rename(
            op,
            inodes.ref(from.directory()),
            from.name(),
            inodes.ref(to.directory()),
            to.name(),
            flags);
    Attr known = victim == null ? null : shown(victim);
    Version seen = known == null || isUnread(known) ? Version.NONE : known.version();
    // A provisional version equals no other, so the server would keep even an unchanged file.
    return flags != 0 || seen.isProvisional() ? rename : new Request.Replace(rename, seen, content);
  }
}
