package dev.larder.proxy.files.watch;

import static dev.larder.proxy.files.watch.Event.Touch.ATTRIB;
import static dev.larder.proxy.files.watch.Event.Touch.CLOSE_WRITE;
import static dev.larder.proxy.files.watch.Event.Touch.MODIFY;
import static dev.larder.proxy.files.watch.ShownFiles.ABSENT;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;

class DifferenceTest {
  private static final Inode DIRECTORY =
      InodeTable.standIn(new Ref(1, RemotePath.ROOT), Version.NONE, 0, false);
  private static final Version FIRST = new Version(1, 1);
  private static final Version OTHER = new Version(2, 2);

  @Test
  void aRotationMovesTheOldestFirstAndThenMakesTheNewFile() {
    assertThat(
            explain(
                change("log", file(1), file(3)),
                change("log.1", file(2), file(1)),
                change("log.2", ABSENT, file(2))))
        .containsExactly(
            new Event.Moved(entry("log.1"), entry("log.2"), false),
            new Event.Moved(entry("log"), entry("log.1"), false),
            new Event.Created(entry("log"), false, false, Set.of(MODIFY, CLOSE_WRITE)));
  }

  @Test
  void aFileThatNeverHadANameIsNotReportedAsDeleted() {
    assertThat(change("#12", ShownFiles.UNKNOWN, ABSENT).isEmpty()).isTrue();
    assertThat(change("#12", file(1), ABSENT).isEmpty()).isFalse();
    assertThat(change("unseen", ShownFiles.UNKNOWN, ABSENT).isEmpty()).isFalse();
  }

  @Test
  void aNameThatIsBackToWhatItWasHasStillChanged() {
    assertThat(
            explain(
                change("lock", ABSENT, file(1)).then(change("lock", file(1), ABSENT)),
                change("back", file(2), ABSENT).then(change("back", ABSENT, file(2))),
                change("saved", file(3), file(1))))
        .containsExactly(
            new Event.Deleted(entry("lock"), false),
            new Event.Created(entry("back"), false, false, Set.of(MODIFY, CLOSE_WRITE)),
            new Event.Created(entry("saved"), false, true, Set.of(MODIFY, CLOSE_WRITE)));
  }

  @Test
  void aSwapIsTwoMoves() {
    assertThat(explain(change("a", file(1), file(2)), change("b", file(2), file(1))))
        .containsExactlyInAnyOrder(
            new Event.Moved(entry("a"), entry("b"), false),
            new Event.Moved(entry("b"), entry("a"), false));
  }

  @Test
  void aReplacedFileIsNeverReportedAsDeletedButAChangeOfTypeIs() {
    Attr directory = ShownFiles.blank(4, Mode.DIRECTORY);
    assertThat(explain(change("saved", file(1), file(2)), change("other", file(3), directory)))
        .containsExactly(
            new Event.Deleted(entry("other"), false),
            new Event.Created(entry("saved"), false, true, Set.of(MODIFY, CLOSE_WRITE)),
            new Event.Created(entry("other"), true, false, Set.of()));
  }

  @Test
  void aFileThatWasEditedAndMovedIsModifiedUnderItsNewName() {
    Attr edited = file(1).withContent(9, 0, 20).withVersion(OTHER, true);
    assertThat(explain(change("a", file(1), ABSENT), change("b", ABSENT, edited)))
        .containsExactly(
            new Event.Moved(entry("a"), entry("b"), false),
            new Event.Changed(entry("b"), Set.of(MODIFY, CLOSE_WRITE)));
  }

  @Test
  void onlyWhatProgramsCanSeeCountsAsAChange() {
    Attr old = file(1);
    Attr restamped = old.withVersion(OTHER, true);
    Attr newCtime = restamped.withIdentity(1, 1, 20);
    assertThat(Difference.touches(old, restamped, false)).isEmpty();
    assertThat(Difference.touches(old, newCtime, true)).isEmpty();
    assertThat(Difference.touches(old, newCtime, false))
        .containsExactly(MODIFY, ATTRIB, CLOSE_WRITE);
    assertThat(Difference.touches(old, AttrChange.ofMode(0600).applyTo(newCtime), false))
        .containsExactly(ATTRIB);
    assertThat(Difference.touches(old, old.withContent(3, 0, 20), false)).containsExactly(ATTRIB);
    assertThat(Difference.touches(old, restamped.withContent(3, 0, 20), false))
        .containsExactly(MODIFY, CLOSE_WRITE);
  }

  private static List<Event> explain(Difference... differences) {
    return Difference.explain(List.of(differences));
  }

  private static Difference change(String name, Attr before, Attr after) {
    return new Difference(entry(name), before, after);
  }

  static DirEntry entry(String name) {
    return new DirEntry(DIRECTORY, Name.of(name));
  }

  private static Attr file(long number) {
    return new Attr(number, Mode.FILE | 0644, 1, 0, 0, 0, 3, 0, 10, 10, 10, FIRST, true);
  }
}
