package dev.larder.cli.conflicts;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Operation;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.conflicts.OpenConflict;
import dev.larder.proxy.conflicts.Sighting;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * A running mount, as a command that settles its conflicts uses it.
 *
 * @param inHistory the bytes of the losers that the command has put there
 */
public record ConflictedMount(Path root, ControlClient control, AtomicLong inHistory) {
  /**
   * The open conflicts of a path and below it. A save can leave a deletion or rename that gave way
   * beside its copy; that is part of the copy's conflict, and left out.
   */
  public List<OpenConflict> conflictsIn(RemotePath within) throws IOException {
    List<OpenConflict> all = all();
    Set<RemotePath> withContent =
        all.stream()
            .filter(OpenConflict::hasContent)
            .map(OpenConflict::path)
            .collect(Collectors.toSet());
    return all.stream()
        .filter(it -> it.hasContent() || !withContent.contains(it.path()))
        .filter(it -> it.path().startsWith(within) || it.copy().equals(within))
        .toList();
  }

  private List<OpenConflict> all() throws IOException {
    return control
        .ask(Operation.LIST_CONFLICTS, new byte[0], OpenConflict.Listed.class)
        .conflicts();
  }

  /**
   * Forgets what gave way at a path. Left open, a deletion would seem to be meant for the winner.
   */
  void dismissGivenWay(RemotePath path) throws IOException {
    for (OpenConflict conflict : all()) {
      if (!conflict.hasContent() && conflict.path().equals(path)) {
        discard(conflict.id());
      }
    }
  }

  /** The mount may have noticed by itself that a copy has gone. */
  void forgetIfOpen(String id) throws IOException {
    try {
      discard(id);
    } catch (Failure e) {
      if (e.code() != ExitCode.USAGE) {
        throw e;
      }
    }
  }

  void discard(String id) throws IOException {
    control.call(Operation.DISCARD_KEPT, NativeText.bytes(id), String.class);
  }

  public Path fileOf(RemotePath path) {
    return NativeText.below(root, NativeText.decode(path.bytes()));
  }

  Sighting look(RemotePath path) throws IOException {
    return control.ask(Operation.LOOK, path.bytes(), Sighting.class);
  }

  void apply(Change change) throws IOException {
    apply(change, InputStream.nullInputStream());
  }

  void apply(Change change, InputStream content) throws IOException {
    if (!tryApply(change, content)) {
      throw new Failure(
          ExitCode.FAILED,
          change.newPlace().path()
              + " has just been changed, or is being written; look at it again");
    }
  }

  boolean tryApply(Change change, InputStream content) throws IOException {
    try (content) {
      return control.send(Operation.APPLY_IF_UNCHANGED, change, content, Boolean.class);
    }
  }

  byte @Nullable [] baseOf(OpenConflict conflict) throws IOException {
    ByteArrayOutputStream base = new ByteArrayOutputStream();
    return conflict.hasBase()
            && control.read(
                Operation.READ_BASE, NativeText.bytes(conflict.id()), base, Boolean.class)
        ? base.toByteArray()
        : null;
  }

  /** Returns false if history cannot keep it among losers of so many bytes. */
  boolean keepInHistory(Part part, long total) throws IOException {
    Optional<Ref> file =
        Optional.ofNullable(part.seen())
            .map(seen -> new Ref(seen.expected().key(), seen.place().path()));
    String id = part.keptId();
    long number = id == null ? 0 : Disk.idOf(id.substring(1)).orElseThrow();
    return control.call(
        Operation.KEEP_LOSER,
        Sealed.seal(new ConflictMessages.KeepLoser(part.path(), file, number, total)),
        Boolean.class);
  }
}
