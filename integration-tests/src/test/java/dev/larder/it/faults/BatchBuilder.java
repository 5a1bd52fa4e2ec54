package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Random;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Logs changes below one directory as a write-back mount would, and puts them into batches. */
final class BatchBuilder {
  /** What the conflict copies of these changes have in their names. */
  static final String MARK = ".conflict-my_host-20261224-142300";

  private static final long TIME =
      Instant.parse("2026-12-24T14:23:00Z").getEpochSecond() * 1_000_000_000;

  private final long journal = new Random().nextLong();
  private final String top;
  private final Map<String, Expected> files = new HashMap<>();
  private final Map<Long, Integer> types = new HashMap<>();
  private final List<Change> changes = new ArrayList<>();
  private final Map<Long, Base> bases = new HashMap<>();
  private long lastKey = 1L << 52;
  private long number;

  /** Starts from what is below {@code top} in the export now. */
  BatchBuilder(Client client, String top) {
    this.top = top;
    learn(client, "");
  }

  private void learn(Client client, String path) {
    Attr attr = client.stat(Client.named(top + "/" + path));
    // A file that has only just been written has no version to rely on yet.
    while (attr.version().isProvisional()) {
      attr = client.stat(Client.named(top + "/" + path));
    }
    files.put(path, new Expected(attr.id(), attr.isFile() ? attr.version() : Version.NONE));
    types.put(attr.id(), attr.mode() & Mode.TYPE);
    if (attr.isDirectory()) {
      for (Facts.Entry entry :
          client.call(new Request.ListDirectory(ref(path), 0)).facts().entries()) {
        learn(client, (path.isEmpty() ? "" : path + "/") + entry.name());
      }
    }
  }

  /** Notes how the files are now, as a mount has them that has cached them. */
  BatchBuilder cache(Path directory) throws IOException {
    for (Map.Entry<String, Expected> each : files.entrySet()) {
      Path path = directory.resolve(each.getKey());
      if (Files.isRegularFile(path)) {
        byte[] content = Files.readAllBytes(path);
        long key = each.getValue().key();
        bases.put(
            key,
            new Base(key, Digest.of(content.length, block -> content), AttrChange.KEEP, false));
      }
    }
    return this;
  }

  /** The batch with the {@linkplain #cache cached} files as its bases. */
  Request.BatchFrom withBases(Request.Batch batch) {
    List<Basis> all = new ArrayList<>();
    for (Change change : batch.changes()) {
      all.add(
          new Basis(
              Stream.of(change.file(), change.replaced())
                  .map(file -> bases.get(file.key()))
                  .filter(Objects::nonNull)
                  .toList(),
              false));
    }
    return new Request.BatchFrom(batch, all);
  }

  long journal() {
    return journal;
  }

  long key(String path) {
    return file(path).key();
  }

  Ref ref(String path) {
    return new Ref(key(path), Client.named(top + "/" + path).path());
  }

  /** Makes a file, in place of any that has the name. */
  BatchBuilder create(String path, String text) {
    return create(path, patch(text, 0, -1));
  }

  BatchBuilder create(String path, Request.Patch content) {
    return make(path, Mode.FILE | 0640, "", content);
  }

  BatchBuilder createUnreadable(String path, String text) {
    return make(path, Mode.FILE, "", patch(text, 0, -1));
  }

  BatchBuilder mkdir(String path) {
    return make(path, Mode.DIRECTORY | 0770, "", null);
  }

  BatchBuilder symlink(String path, String target) {
    return make(path, Mode.SYMLINK | 0777, target, null);
  }

  private BatchBuilder make(String path, int mode, String target, Request.@Nullable Patch content) {
    Expected made = new Expected(++lastKey, Version.NONE);
    Expected replaced = Objects.requireNonNullElse(files.put(path, made), Expected.NONE);
    types.put(made.key(), mode & Mode.TYPE);
    changes.add(
        new Change(
            Change.Kind.CREATE,
            made,
            place(path),
            Place.NONE,
            replaced,
            mode,
            AttrChange.NONE,
            target.getBytes(UTF_8),
            Optional.ofNullable(content),
            TIME));
    return this;
  }

  BatchBuilder write(String path, String text) {
    return write(path, patch(text, 0, -1));
  }

  BatchBuilder write(String path, Request.Patch content) {
    changes.add(
        change(Change.Kind.WRITE, path, Place.NONE, Expected.NONE, AttrChange.NONE)
            .withContent(content));
    return this;
  }

  BatchBuilder append(String path, int from, String text) {
    return write(path, patch(text, from, from));
  }

  BatchBuilder setAttrs(String path, AttrChange attrs) {
    changes.add(change(Change.Kind.SET_ATTRS, path, Place.NONE, Expected.NONE, attrs));
    return this;
  }

  BatchBuilder remove(String path) {
    changes.add(change(Change.Kind.REMOVE, path, Place.NONE, Expected.NONE, AttrChange.NONE));
    files.remove(path);
    return this;
  }

  BatchBuilder link(String path, String to) {
    changes.add(change(Change.Kind.LINK, path, place(to), Expected.NONE, AttrChange.NONE));
    files.put(to, file(path));
    return this;
  }

  BatchBuilder rename(String path, String to) {
    changes.add(
        change(
            Change.Kind.RENAME,
            path,
            place(to),
            files.getOrDefault(to, Expected.NONE),
            AttrChange.NONE));
    for (String old : List.copyOf(files.keySet())) {
      if (old.equals(path) || old.startsWith(path + "/")) {
        files.put(to + old.substring(path.length()), requireNonNull(files.remove(old)));
      }
    }
    return this;
  }

  /** The changes since the last batch. */
  Request.Batch batch() {
    return batch(changes.size());
  }

  /** The first of them. */
  Request.Batch batch(int count) {
    Request.Batch batch =
        new Request.Batch(journal, ++number, 0, "my/host", List.copyOf(changes.subList(0, count)));
    changes.subList(0, count).clear();
    return batch;
  }

  /** The next batch of a mount that had heard every answer when it logged these changes. */
  Request.Batch batchAfterHearing() {
    Request.Batch batch = batch();
    return new Request.Batch(journal, number, number - 1, batch.host(), batch.changes());
  }

  int pending() {
    return changes.size();
  }

  /** Each name below a directory, in order: "dir/", "file=content" or "symlink>target". */
  static List<String> contents(Path top) throws IOException {
    List<String> all = new ArrayList<>();
    try (Stream<Path> paths = Files.walk(top)) {
      for (Path path : paths.skip(1).sorted().toList()) {
        String name = top.relativize(path).toString().replace(MARK, "~");
        if (Files.isSymbolicLink(path)) {
          all.add(name + ">" + Files.readSymbolicLink(path));
        } else {
          all.add(name + (Files.isDirectory(path) ? "/" : "=" + Files.readString(path)));
        }
      }
    }
    return all;
  }

  static Request.Patch patch(String text, int at, int appendedFrom) {
    List<Request.Extent> inline = List.of(new Request.Extent(at, text.getBytes(UTF_8)));
    return new Request.Patch(
        Version.NONE,
        (long) at + text.length(),
        0,
        new Ranges(),
        inline,
        new Ranges(),
        appendedFrom);
  }

  private Change change(
      Change.Kind kind, String path, Place to, Expected replaced, AttrChange attrs) {
    return new Change(
        kind,
        file(path),
        place(path),
        to,
        replaced,
        requireNonNull(types.get(key(path))),
        attrs,
        new byte[0],
        Optional.empty(),
        TIME);
  }

  private Expected file(String path) {
    return requireNonNull(files.get(path), path);
  }

  private Place place(String path) {
    return new Place(
        key(path.substring(0, Math.max(0, path.lastIndexOf('/')))),
        Client.named(top + "/" + path).path());
  }
}
