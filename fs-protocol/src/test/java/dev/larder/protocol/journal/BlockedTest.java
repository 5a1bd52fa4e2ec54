package dev.larder.protocol.journal;

import static dev.larder.protocol.journal.Change.Kind.CREATE;
import static dev.larder.protocol.journal.Change.Kind.REMOVE;
import static dev.larder.protocol.journal.Change.Kind.RENAME;
import static dev.larder.protocol.journal.Change.Kind.SET_ATTRS;
import static dev.larder.protocol.journal.Change.Kind.WRITE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import java.util.Optional;
import org.junit.jupiter.api.Test;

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
        0,
        AttrChange.NONE,
        new byte[0],
        Optional.empty(),
        0);
  }

  private static Place place(long directory, String name) {
    return new Place(directory, RemotePath.of(name.getBytes(UTF_8)));
  }
}
