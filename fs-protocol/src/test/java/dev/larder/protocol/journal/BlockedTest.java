package dev.larder.protocol.journal;

import static dev.larder.protocol.journal.Change.Kind.CREATE;
import static dev.larder.protocol.journal.Change.Kind.REMOVE;
import static dev.larder.protocol.journal.Change.Kind.RENAME;
import static dev.larder.protocol.journal.Change.Kind.SET_ATTRS;
import static dev.larder.protocol.journal.Change.Kind.WRITE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BlockedTest {
  private static final long TOP = 2;
  private static final long DIRECTORY = 3;
  private static final long FILE = 7;
  private static final long FILES_OTHER_KEY = 70;

  private final Blocked blocked = new Blocked(key -> key == FILES_OTHER_KEY ? FILE : key);

  @Test
  void aRefusalBlocksItsFileUnderBothKeysAndItsName() {
    blocked.add(change(WRITE, FILE, DIRECTORY, "f"));

    assertThat(blocked.blocks(change(WRITE, FILE, TOP, "link"))).isTrue();
    assertThat(blocked.blocks(change(WRITE, FILES_OTHER_KEY, TOP, "link"))).isTrue();
    assertThat(blocked.blocks(change(CREATE, 8, DIRECTORY, "f"))).isTrue();
    assertThat(blocked.blocks(rename(8, "g", "link", FILE))).isTrue();
  }

  @Test
  void unrelatedChangesGoThrough() {
    blocked.add(change(CREATE, FILE, DIRECTORY, "f"));

    assertThat(blocked.blocks(change(CREATE, 8, DIRECTORY, "g"))).isFalse();
    assertThat(blocked.blocks(change(CREATE, 8, TOP, "f"))).isFalse();
    assertThat(blocked.blocks(rename(DIRECTORY, "d", "e", 0))).isFalse();
  }

  @Test
  void theDirectoryOfABlockedNameIsNeitherRemovedNorReplaced() {
    blocked.add(change(REMOVE, FILE, DIRECTORY, "f"));

    assertThat(blocked.blocks(change(REMOVE, DIRECTORY, TOP, "d"))).isTrue();
    assertThat(blocked.blocks(rename(8, "e", "d", DIRECTORY))).isTrue();
  }

  @Test
  void onlyADirectoryThatWasNotMadeBlocksWhatIsInIt() {
    blocked.add(change(SET_ATTRS, DIRECTORY, TOP, "d"));
    assertThat(blocked.blocks(change(CREATE, FILE, DIRECTORY, "f"))).isFalse();

    blocked.add(change(CREATE, DIRECTORY, TOP, "d"));
    assertThat(blocked.blocks(change(CREATE, FILE, DIRECTORY, "f"))).isTrue();
  }

  @Test
  void aRenameBlocksBothNamesAndWhatItReplaces() {
    blocked.add(rename(8, "from", "to", FILE));

    assertThat(blocked.blocks(change(CREATE, 9, TOP, "from"))).isTrue();
    assertThat(blocked.blocks(change(CREATE, 9, TOP, "to"))).isTrue();
    assertThat(blocked.blocks(change(WRITE, FILE, DIRECTORY, "link"))).isTrue();
  }

  @ParameterizedTest
  @CsvSource({
    "thesis,          REMOVE, thesis~,        true",
    "thesis.tex,      REMOVE, .thesis.tex.bak, true",
    "log.gz,          REMOVE, log,            true",
    "out/song.flac,   REMOVE, in/song.wav,    true",
    "new/f,           REMOVE, old/f,          true",
    "photos.tar.gz,   REMOVE, photos/2020/a,  true",
    "f.bak,           WRITE,  f,              true",
    "log.1,           WRITE,  log,            true",
    "thesis,          REMOVE, filler,         false",
    "part1,           REMOVE, part2,          false",
    "d/photos.tar,    REMOVE, photos/a,       false",
    "d/f,             REMOVE, d/g,            false",
    "main.o,          WRITE,  main.c,         false",
    "new/f,           WRITE,  old/f,          false",
    "...,             REMOVE, ~,              false"
  })
  void whatRefusedContentIsToSucceedStays(
      String refused, Change.Kind kind, String path, boolean waits) {
    blocked.add(change(WRITE, FILE, DIRECTORY, refused));

    assertThat(blocked.blocks(change(kind, 8, TOP, path))).isEqualTo(waits);
  }

  @ParameterizedTest
  @CsvSource({
    "r/.git/objects/pack/tmp_pack_1, REMOVE, r/.git/objects/ab/cd, true",
    "r/.git/objects/ab/cd, CREATE, r/.git/refs/heads/main, true",
    "r/.git/packed-refs.new, REMOVE, r/.git/refs/heads/main, true",
    "r.git/objects/pack/tmp_pack_1, REMOVE, r.git/objects/ab/cd, true",
    "r/.git/modules/a/b/objects/ab/cd, CREATE, r/.git/modules/a/b/HEAD, true",
    "r/.git/modules/a/b/objects/ab/cd, CREATE, r/.git/modules/a/c/HEAD, false",
    "r/.git/objects/pack/tmp_pack_1, REMOVE, other/.git/objects/ab/cd, false",
    "r/.git/objects/pack/tmp_pack_1, REMOVE, r/build, false",
    "r/.git/hooks/pre-commit, CREATE, r/.git/refs/heads/main, false",
    "data, REMOVE, data-journal, true",
    "data-journal, WRITE, data, true",
    "data, REMOVE, elsewhere/data-journal, false"
  })
  void aGroupWaitsForWhatItReliesOn(String refused, Change.Kind kind, String path, boolean waits) {
    blocked.add(change(WRITE, FILE, DIRECTORY, refused));

    assertThat(blocked.blocks(change(kind, 8, TOP, path))).isEqualTo(waits);
  }

  @Test
  void aFileThatWasMovedAsideStaysUnderAnyName() {
    Change removal = change(REMOVE, 8, TOP, "old");
    Change replacement = rename(9, "other", "old", 8);
    List<Name> former = List.of(Name.of("before"), Name.of("f"));
    blocked.add(change(CREATE, FILE, TOP, "temporary"));
    assertThat(blocked.blocks(removal.withVictimsFormerNames(former))).isFalse();

    blocked.add(rename(FILE, "temporary", "f", 0));
    assertThat(List.of(removal, replacement))
        .noneMatch(blocked::blocks)
        .allMatch(change -> blocked.blocks(change.withVictimsFormerNames(former)));
  }

  private static Change change(Change.Kind kind, long key, long directory, String name) {
    return change(kind, key, place(directory, name), Place.NONE, 0);
  }

  private static Change rename(long key, String from, String to, long replaced) {
    return change(RENAME, key, place(TOP, from), place(TOP, to), replaced);
  }

  private static Change change(Change.Kind kind, long key, Place place, Place to, long replaced) {
    return new Change(
        kind,
        new Expected(key, Version.NONE),
        place,
        to,
        new Expected(replaced, Version.NONE),
        key == DIRECTORY ? Mode.DIRECTORY : Mode.FILE,
        AttrChange.NONE,
        new byte[0],
        Optional.empty(),
        0);
  }

  private static Place place(long directory, String name) {
    return new Place(directory, RemotePath.of(name.getBytes(UTF_8)));
  }
}
