package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import java.util.List;

/** Changes of files in one directory. */
final class Samples {
  private static final long DIRECTORY = 2;

  private Samples() {}

  static Expected file(long key) {
    return new Expected(key, Version.NONE);
  }

  static Place place(String name) {
    return new Place(DIRECTORY, RemotePath.of(name.getBytes(UTF_8)));
  }

  static Change create(long key, String name) {
    return Changes.create(key, place(name), Mode.FILE | 0644, AttrChange.NONE, new byte[0], 1);
  }

  static Change write(long key, String name, String text) {
    return writeAt(key, name, 0, text, -1);
  }

  static Change append(long key, String name, long size, String text) {
    return writeAt(key, name, size, text, size);
  }

  private static Change writeAt(long key, String name, long at, String text, long appendedFrom) {
    List<Request.Extent> extents = List.of(new Request.Extent(at, text.getBytes(UTF_8)));
    return of(Change.Kind.WRITE, key, name, AttrChange.NONE)
        .withContent(
            new Request.Patch(
                Version.NONE,
                at + text.length(),
                0,
                new Ranges(),
                extents,
                new Ranges(),
                appendedFrom));
  }

  static Change chmod(long key, String name, int mode) {
    return of(Change.Kind.SET_ATTRS, key, name, AttrChange.ofMode(mode));
  }

  /** Of the directory that holds the files. */
  static Change chmodDirectory(int mode) {
    return Changes.of(
        Change.Kind.SET_ATTRS,
        file(DIRECTORY),
        Mode.DIRECTORY,
        Place.NONE,
        AttrChange.ofMode(mode),
        1);
  }

  static Change remove(long key, String name) {
    return of(Change.Kind.REMOVE, key, name, AttrChange.NONE);
  }

  static Change rename(long key, String from, String to, long replaced) {
    return Changes.naming(
        Change.Kind.RENAME, file(key), Mode.FILE, place(from), place(to), file(replaced), 1);
  }

  static Change link(long key, String from, String to) {
    return Changes.naming(
        Change.Kind.LINK, file(key), Mode.FILE, place(from), place(to), Expected.NONE, 1);
  }

  private static Change of(Change.Kind kind, long key, String name, AttrChange attrs) {
    return Changes.of(kind, file(key), Mode.FILE, place(name), attrs, 1);
  }
}
