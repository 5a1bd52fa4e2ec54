package dev.larder.cli.conflicts;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.proxy.conflicts.Companions;
import dev.larder.proxy.conflicts.OpenConflict;
import dev.larder.proxy.conflicts.Sighting;
import java.io.Closeable;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.channels.FileChannel;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The two sides of a conflict as they are now: the one that has the name, and the other. Each is a
 * list that starts with its own file, and goes on with a database's journals.
 */
final class Sides implements Closeable {
  private static final int HEADER_BYTES = 16;

  /** SQLite takes all its locks on a database among these bytes. */
  private static final long LOCKS_START = 1 << 30;

  private static final long LOCKS_BYTES = 512;

  final Scratch scratch = new Scratch();
  final List<Part> named = new ArrayList<>();
  final List<Part> other = new ArrayList<>();
  private final ConflictedMount mount;
  private final OpenConflict conflict;
  private final List<FileChannel> locks = new ArrayList<>();
  private boolean isDatabase;

  Sides(ConflictedMount mount, OpenConflict conflict) {
    this.mount = mount;
    this.conflict = conflict;
  }

  /** Finds each side's own file. */
  void sight() throws IOException {
    named.add(inTree(conflict.path(), conflict.path(), null));
    if (conflict.kind() == OpenConflict.Kind.KEPT) {
      other.add(kept(conflict.path(), conflict.id()));
    } else if (conflict.kind() == OpenConflict.Kind.COPY) {
      other.add(inTree(conflict.path(), conflict.copy(), null));
      if (!other.get(0).exists()) {
        throw new Failure(ExitCode.FAILED, "its copy is no longer at " + conflict.copy());
      }
    }
  }

  /** If a side is a database, keeps programs out of both, and finds their journals. */
  void sightDatabases() throws IOException {
    isDatabase = !conflict.companions().isEmpty();
    for (Part part : Stream.concat(named.stream(), other.stream()).toList()) {
      isDatabase |= Sqlite.FILES.startsMain(part.read(HEADER_BYTES));
    }
    if (isDatabase) {
      lockAndExtend(named);
      if (conflict.kind() == OpenConflict.Kind.COPY) {
        lockAndExtend(other);
      }
      for (OpenConflict.Companion companion : conflict.companions()) {
        other.add(kept(companion.path(), companion.id()));
      }
    }
  }

  boolean isDatabase() {
    return isDatabase;
  }

  private void lockAndExtend(List<Part> side) throws IOException {
    Part main = side.get(0);
    RemotePath at = main.inTree().place().path();
    if (main.isFile()) {
      FileChannel open =
          FileChannel.open(main.file(), StandardOpenOption.READ, StandardOpenOption.WRITE);
      locks.add(open);
      if (open.tryLock(LOCKS_START, LOCKS_BYTES, false) == null) {
        throw new Failure(
            ExitCode.FAILED, "a program is using the database " + at + "; end it first");
      }
      side.set(0, inTree(main.path(), at, open));
    }
    for (String suffix : Sqlite.FILES.suffixes()) {
      RemotePath found = Companions.of(at, suffix).orElse(null);
      RemotePath wanted = Companions.of(main.path(), suffix).orElse(null);
      Part journal = found == null || wanted == null ? null : inTree(wanted, found, null);
      if (journal != null && journal.isFile()) {
        side.add(journal);
      }
    }
  }

  /** What exists of a side, with everything in it, and each directory after its files. */
  List<Part> expand(List<Part> side) throws IOException {
    List<Part> all = new ArrayList<>();
    for (Part part : side) {
      if (Mode.is(part.mode(), Mode.DIRECTORY)) {
        List<Part> children = new ArrayList<>();
        try (DirectoryStream<Path> files = Files.newDirectoryStream(part.file())) {
          for (Path file : files) {
            Name name = RemotePath.of(NativeText.bytes(NativeText.text(file))).last();
            children.add(
                inTree(part.path().child(name), part.inTree().place().path().child(name), null));
          }
        }
        all.addAll(expand(children));
      }
      if (part.exists()) {
        all.add(part);
      }
    }
    return all;
  }

  private Part inTree(RemotePath path, RemotePath at, @Nullable FileChannel locked)
      throws IOException {
    Sighting seen = mount.look(at);
    return new Part(
        path, seen, null, mount.fileOf(at), seen.attr().map(Attr::mode).orElse(0), locked);
  }

  private Part kept(RemotePath path, String id) throws IOException {
    Path file = scratch.file("kept", path.last());
    try (OutputStream out = Files.newOutputStream(file)) {
      mount.control().readKept(NativeText.bytes(id), out);
    }
    return new Part(path, null, id, file, conflict.mode(), null);
  }

  Part mine() {
    return conflict.otherIsMine() ? other.get(0) : named.get(0);
  }

  Part theirs() {
    return conflict.otherIsMine() ? named.get(0) : other.get(0);
  }

  @Override
  public void close() throws IOException {
    try (scratch) {
      for (FileChannel lock : locks) {
        lock.close();
      }
    }
  }
}
