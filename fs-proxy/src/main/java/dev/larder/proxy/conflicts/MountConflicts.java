package dev.larder.proxy.conflicts;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.MergeBases;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.journal.Conflict;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A mount's open conflicts, from its journal and from the server, as one list. */
public final class MountConflicts {
  private static final Logger LOG = LoggerFactory.getLogger(MountConflicts.class);

  private static final Pattern COPY =
      Pattern.compile(
          "(.+)\\.conflict-[\\w-]+-\\d{8}-\\d{6}(?:-\\d+)?((?:\\.[^.]+)?)", Pattern.DOTALL);

  /** A name that was cut short leaves room for a database's suffix, and for a whole character. */
  private static final int MARGIN = 16;

  public final GuardedChanges changes;
  private final Remote remote;
  private final Filesystem fs;
  private final ServerConflicts server;
  private final MergeBases bases;
  private final long startNanos = Posix.now();
  private volatile @Nullable ConflictWatch watch;

  public MountConflicts(Remote remote, Filesystem fs, Path mountPoint) {
    this.remote = remote;
    this.fs = fs;
    changes = new GuardedChanges(remote, fs);
    server = new ServerConflicts(remote, mountPoint);
    bases = fs.writeBack.journal.conflicts.bases;
    fs.whenReplacedUnseen(this::claim);
  }

  private void claim(Request.Op publish, Optional<byte[]> base) {
    try {
      server.claim(publish, base);
    } catch (FsException e) {
      LOG.warn("cannot tell the server what a conflict began from: {}", e.getMessage());
    }
  }

  /** The oldest first. Those that the server keeps are left out while it is unreachable. */
  public List<OpenConflict> list() {
    return Stream.concat(
            ofJournal().stream(), remote.isDown() ? Stream.empty() : server.list().stream())
        .sorted(Comparator.comparingLong(OpenConflict::time))
        .toList();
  }

  List<OpenConflict> ofJournal() {
    return fs.writeBack.conflicts.list().stream().map(this::describe).toList();
  }

  private OpenConflict describe(Conflict conflict) {
    OpenConflict.Kind kind = OpenConflict.Kind.NOTE;
    RemotePath path = conflict.path();
    RemotePath copy = conflict.copy();
    String reason = conflict.reason();
    if (conflict.hasCopy() && isGits(copy)) {
      reason = "this mount's version is " + copy + "; settle that with git";
    } else if (conflict.hasCopy()) {
      kind = OpenConflict.Kind.COPY;
      copy =
          fs.writeBack.inUse.pathOf(conflict.directory()).orElse(copy.parent()).child(copy.last());
      // The copy lies beside their file, which they may have renamed too.
      path = copy.parent().child(originalOf(copy.last()).orElse(path.last()));
    } else if (conflict.isDeletion()) {
      kind = OpenConflict.Kind.DELETION;
    } else if (conflict.move().isPresent()) {
      kind = OpenConflict.Kind.MOVE;
    }
    return new OpenConflict(
        idOf(conflict),
        kind,
        path,
        copy,
        true,
        conflict.move(),
        List.of(),
        0,
        bases.has(conflict.id()),
        Text.printable(conflict.host()),
        conflict.time(),
        reason);
  }

  // Moving or deleting a branch behind git's back could leave commits unreachable.
  private static boolean isGits(RemotePath copy) {
    return ("/" + copy).matches("(?s).*(\\.git/|/refs/heads/).*");
  }

  /** The name that a copy was made for; empty if it may have been cut short. */
  private static Optional<Name> originalOf(Name copy) {
    Matcher parts = COPY.matcher(new String(copy.bytes(), ISO_8859_1));
    return parts.matches() && copy.bytes().length < Name.MAX_LENGTH - MARGIN
        ? Optional.of(Name.of((parts.group(1) + parts.group(2)).getBytes(ISO_8859_1)))
        : Optional.empty();
  }

  static String idOf(Conflict conflict) {
    return "m" + Disk.nameOf(conflict.id());
  }

  /** The version that both sides began from, of a conflict that has been listed with one. */
  public Optional<byte[]> baseOf(String id) {
    long number = Disk.idOf(id.substring(1)).orElseThrow();
    return id.startsWith("m") ? bases.ofConflict(number) : Optional.of(server.baseOf(number));
  }

  /** Returns false if the server has no history, or cannot keep this in it. */
  public boolean keepInHistory(ConflictMessages.KeepLoser loser) {
    return remote.has(Capability.CONFLICT_SIDES)
        && remote.call(Request.Lane.DEMAND, loser).reply().isKept();
  }

  /**
   * This mount's changes that met others, each with where its version is. It does not ask the
   * server.
   */
  public <T> List<T> describeOwn(BiFunction<RemotePath, String, T> describe) {
    return Stream.concat(
            fs.writeBack.conflicts.list().stream()
                .map(it -> describe.apply(it.path(), it.hasCopy() ? it.copy().toString() : "")),
            server.ownAside().stream()
                .map(path -> describe.apply(path, "set aside for 'larder resolve'")))
        .toList();
  }

  /**
   * Starts to set copies aside if {@code aside}, and to report the path of each new conflict once.
   */
  public Held watch(boolean aside, Consumer<RemotePath> listener) {
    ConflictWatch started = new ConflictWatch(remote, fs.writeBack, server, this, aside, listener);
    started.skipOlderThan(startNanos);
    watch = started;
    return Threads.every(500, "new-conflicts", started::look);
  }

  /** Does at once what {@link #watch} would do soon. Call it when the journal has been sent. */
  public void attend() {
    ConflictWatch running = watch;
    if (running != null) {
      running.lookAtJournal();
    }
  }

  /** Returns when the server has this mount's changes, and the list is as it will stay. */
  public void catchUp() {
    remote.awaitReturn();
    remote.awaitEarlierChanges();
    fs.writeBack.followServer();
    fs.catchUpWithExport();
    attend();
  }
}
