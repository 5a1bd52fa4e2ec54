package dev.larder.server.archive;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.store.OldBytes;
import java.nio.file.Path;
import java.util.Base64;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;

/**
 * The content that events have saved, a file for each. Its name spells the event's time, kind and
 * path. The disk commits that name no later than the change, so a version outlasts a power loss
 * that takes its event, and the log needs no sync.
 */
final class SavedFiles {
  /** For a file's inode and its name. */
  private static final int OVERHEAD = 512;

  /** More would not fit in a name. */
  private static final int LONGEST_PATH = 174;

  private static final String KINDS = "rpol";
  private static final List<Event.Kind> BY_LETTER =
      List.of(Event.Kind.REMOVED, Event.Kind.REPLACED, Event.Kind.OVERWRITTEN, Event.Kind.LOSER);

  private final Path directory;

  /** Has copies that are being written, and files that still have a name in the export. */
  private final Path pending;

  private final AtomicLong bytes = new AtomicLong();

  SavedFiles(Path archive) {
    directory = archive.resolve("versions");
    pending = archive.resolve("pending");
  }

  void createDirectories() {
    Disk.createDirectories(directory);
    Disk.createDirectories(pending);
  }

  Path directory() {
    return directory;
  }

  AtomicLong bytes() {
    return bytes;
  }

  static long roomOf(Stat stat) {
    return roomFor(stat.sectors() * 512);
  }

  static long roomFor(long blockBytes) {
    return OVERHEAD + Math.max(blockBytes, Blocks.PAGE);
  }

  Path scratch(String unique) {
    return pending.resolve(unique + Disk.PARTIAL);
  }

  /** If not, the event must be synced. */
  static boolean nameSuffices(Event event) {
    return event.path().length() <= LONGEST_PATH;
  }

  static String nameOf(Event event) {
    byte[] path = EventPaths.bytes(nameSuffices(event) ? event.path() : "");
    return Disk.nameOf(event.time())
        + "."
        + KINDS.charAt(BY_LETTER.indexOf(event.kind()))
        + (event.saved() == Event.Saved.FILE ? "f." : "u.")
        + Base64.getUrlEncoder().withoutPadding().encodeToString(path);
  }

  Path pathOf(Event event) {
    return directory.resolve(nameOf(event));
  }

  List<String> names() {
    return Disk.list(directory);
  }

  Optional<Stat> stat(String name) {
    return Disk.stat(directory.resolve(name));
  }

  void delete(String name) {
    Disk.delete(directory.resolve(name));
  }

  void sync() {
    Disk.sync(directory);
  }

  /** Takes a file out of the export, in one step. */
  void move(Event event, Fd from, Name name, Stat stat) {
    At.moveOut(from, name, pathOf(event));
    bytes.addAndGet(roomOf(stat));
  }

  /** Gives a file that is about to lose its name another. {@link #settle} must follow. */
  void linkAhead(Event event, Fd file) {
    At.link(file, pending.resolve(nameOf(event)));
  }

  void settle(Event event, Stat stat, boolean hasLostItsName) {
    Path link = pending.resolve(nameOf(event));
    if (hasLostItsName) {
      Disk.rename(link, pathOf(event));
      bytes.addAndGet(roomOf(stat));
    } else {
      Disk.delete(link);
    }
  }

  /** Settles the links, and deletes the copies, that a crash has left for at least so long. */
  void settleRemains(long nanos) {
    for (String name : Disk.list(pending)) {
      Path file = pending.resolve(name);
      Stat stat = Disk.stat(file).orElse(null);
      if (stat == null || (nanos > 0 && Posix.now() - stat.ctime() < nanos)) {
        continue;
      }
      if (stat.links() == 1 && !name.endsWith(Disk.PARTIAL)) {
        Disk.rename(file, directory.resolve(name));
      } else {
        Disk.delete(file);
      }
    }
  }

  void link(Event event, Path undoRecord, Stat stat) {
    Disk.link(undoRecord, pathOf(event));
    bytes.addAndGet(roomOf(stat));
  }

  /** Returns a durable copy, for {@link #adopt}. */
  Path copy(Fd content, Stat stat) {
    Path partial = scratch(Disk.nameOf(ThreadLocalRandom.current().nextLong()));
    try (Fd copy = Fd.open(partial, Posix.O_WRONLY | Posix.O_CREAT | Posix.O_EXCL)) {
      content.copyTo(copy, content.dataWithin(Ranges.of(0, stat.size())), 0);
      copy.truncate(stat.size());
      Inodes.chmod(copy, stat.mode() & 0777);
      Inodes.setTimes(copy, AttrChange.KEEP_TIME, stat.mtime());
      copy.sync();
      return partial;
    } catch (RuntimeException | Error e) {
      Disk.delete(partial);
      throw e;
    }
  }

  /** Returns a copy for {@link #adopt}, which after {@link #syncPending} outlasts a power loss. */
  Path copyAhead(Event event, Fd content, Stat stat) {
    Path named = pending.resolve(nameOf(event));
    Disk.rename(copy(content, stat), named);
    return named;
  }

  void syncPending() {
    Disk.sync(pending);
  }

  /** It is durable after the next {@link #sync}. */
  void adopt(Event event, Path copy, Stat stat) {
    Disk.rename(copy, pathOf(event));
    bytes.addAndGet(roomOf(stat));
  }

  /** What a file's name and attributes tell of an event that the log lacks. */
  Optional<Event> eventOf(String name) {
    List<String> parts = List.of(name.split("\\.", -1));
    if (parts.size() != 3
        || Disk.idOf(parts.get(0)).isEmpty()
        || !parts.get(1).matches("[" + KINDS + "][fu]")
        || !parts.get(2).matches("([\\w-]{4})*([\\w-]{4}|[\\w-]{2,3})")) {
      return Optional.empty();
    }
    Event event =
        Event.of(
            Disk.idOf(parts.get(0)).getAsLong(),
            BY_LETTER.get(KINDS.indexOf(parts.get(1).charAt(0))),
            "unknown",
            EventPaths.text(Base64.getUrlDecoder().decode(parts.get(2))));
    if (parts.get(1).endsWith("f")) {
      return stat(name)
          .filter(stat -> Mode.is(stat.mode(), Mode.FILE))
          .map(stat -> FileState.of(0, stat).withTimes(stat.mtime(), stat.mtime()))
          .map(state -> event.between(state, FileState.UNKNOWN).savedAs(Event.Saved.FILE));
    }
    return OldBytes.headOf(directory.resolve(name))
        .map(
            undo ->
                event
                    .between(FileState.of(undo.before()), FileState.UNKNOWN)
                    .savedAs(
                        undo.saved().covers(0, undo.before().size())
                            ? Event.Saved.WHOLE_UNDO
                            : Event.Saved.UNDO));
  }
}
