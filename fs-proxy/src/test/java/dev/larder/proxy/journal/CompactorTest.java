package dev.larder.proxy.journal;

import static dev.larder.proxy.journal.Samples.append;
import static dev.larder.proxy.journal.Samples.chmod;
import static dev.larder.proxy.journal.Samples.chmodDirectory;
import static dev.larder.proxy.journal.Samples.create;
import static dev.larder.proxy.journal.Samples.link;
import static dev.larder.proxy.journal.Samples.remove;
import static dev.larder.proxy.journal.Samples.rename;
import static dev.larder.proxy.journal.Samples.write;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class CompactorTest {
  private final List<Logged> entries = new ArrayList<>();

  @Test
  void onlyTheLastWriteStaysAndItStaysBehindWhatCameBefore() {
    log(write(1, "a", "x"), chmod(1, "a", 0600), write(5, "b", "y"), write(1, "a", "zz"));
    assertThat(compacted()).containsExactly("WRITE 5 b", "WRITE 1 a");
    assertThat(steps().get(1).change.attrs().mode()).isEqualTo(0600);
    assertThat(steps().get(1).content).isSameAs(entries.get(3));
  }

  @Test
  void anAppendOverwritesNothingSoWhatCameBeforeItKeepsItsPlace() {
    Change longer = write(1, "a", "xz");
    log(
        write(1, "a", "x"),
        write(5, "b", "y"),
        longer.withContent(Changes.appendedFrom(longer.content().orElseThrow(), 1)));
    assertThat(Compactor.compact(entries, key -> key, false)).hasSize(3);
    assertThat(compacted()).containsExactly("WRITE 5 b", "WRITE 1 a");
  }

  @Test
  void aWriteBeforeARenameStaysSoThatTheNewNameNeverShowsOlderContent() {
    log(write(1, "a", "x"), rename(1, "a", "b", 0), write(1, "b", "y"));
    assertThat(compacted()).containsExactly("WRITE 1 a", "RENAME 1 a b", "WRITE 1 b");
  }

  @Test
  void appendsKeepWhatTheyFollow() {
    log(write(1, "a", "x"), append(1, "a", 1, "y"), append(1, "a", 2, "z"));
    assertThat(compacted()).hasSize(3);
  }

  @Test
  void savesByRenameBecomeOneReplacementOfTheFirstFile() {
    log(create(10, "tmp"), write(10, "tmp", "x"), rename(10, "tmp", "a", 1));
    log(
        create(11, "tmp"),
        write(11, "tmp", "y"),
        chmod(11, "tmp", 0700),
        rename(11, "tmp", "a", 10));
    assertThat(compacted()).containsExactly("CREATE 11 a over 1");
    assertThat(steps().get(0).change.mode()).isEqualTo(Mode.FILE | 0700);
  }

  @Test
  void soDoSavesThatMoveTheOldFileAside() {
    log(rename(1, "a", "a~", 0), create(10, "a"), write(10, "a", "x"), remove(1, "a~"));
    log(rename(10, "a", "a~", 0), create(11, "a"), write(11, "a", "y"), remove(10, "a~"));
    assertThat(compacted()).containsExactly("CREATE 11 a over 1");
  }

  @Test
  void aNewFileThatIsRemovedLeavesOnlyTheRemovalOfWhatItReplaced() {
    log(create(10, "tmp"), rename(10, "tmp", "a", 1), write(5, "b", "y"), remove(10, "a"));
    assertThat(compacted()).containsExactly("REMOVE 1 a", "WRITE 5 b");
  }

  @Test
  void aSavedFileThatIsRenamedStillReplacesTheOldOneInOneStep() {
    log(create(10, "tmp"), rename(10, "tmp", "a", 1), rename(10, "a", "b", 0));
    assertThat(compacted()).containsExactly("CREATE 10 a over 1", "RENAME 10 a b");
  }

  @Test
  void aRenameDoesNotTakeNewContentPastTheRemovalOfAnOldFile() {
    log(create(10, "a.gz"), write(10, "a.gz", "x"), remove(1, "a"), rename(10, "a.gz", "b", 0));
    assertThat(compacted()).containsExactly("CREATE 10 a.gz", "REMOVE 1 a", "RENAME 10 a.gz b");
  }

  @Test
  void aFileWithAnotherNameKeepsItsWrite() {
    log(write(1, "a", "x"));
    log(false, remove(1, "a"));
    assertThat(compacted()).containsExactly("WRITE 1 a", "REMOVE 1 a");
  }

  @Test
  void aLinkAndTheRemovalOfTheFirstNameAreOneCreate() {
    log(create(10, "tmp"), write(10, "tmp", "x"), link(10, "tmp", "object"));
    log(false, remove(10, "tmp"));
    assertThat(compacted()).containsExactly("CREATE 10 object");
  }

  @Test
  void renamesMergeUnlessTheFirstNameIsUsedMeanwhile() {
    log(rename(1, "a", "b", 0), rename(1, "b", "c", 0), rename(1, "c", "a", 0));
    assertThat(compacted()).isEmpty();
    log(rename(1, "a", "t", 0), rename(5, "b", "a", 0), rename(1, "t", "b", 0));
    assertThat(compacted()).containsExactly("RENAME 1 a t", "RENAME 5 b a", "RENAME 1 t b");
  }

  @Test
  void aDirectoryIsWritableForAsLongAsItWas() {
    log(chmodDirectory(0755), create(10, "a"), chmodDirectory(0555));
    assertThat(steps())
        .extracting(step -> step.change.attrs().mode())
        .containsExactly(0755, AttrChange.KEEP, 0555);
  }

  @Test
  void noNameChangesAfterItsDirectoryIsReadOnly() {
    log(create(10, "a"), chmodDirectory(0555), write(10, "a", "x"));
    assertThat(compacted()).hasSize(3).startsWith("CREATE 10 a");
  }

  @Test
  void noNameChangesBeforeItsDirectoryIsWritable() {
    log(link(1, "a", "b"), chmodDirectory(0755));
    log(false, remove(1, "a"));
    assertThat(compacted()).hasSize(3).endsWith("REMOVE 1 a");
  }

  private void log(Change... changes) {
    for (Change change : changes) {
      log(change.victim().key() != 0, change);
    }
  }

  private void log(boolean endsFile, Change change) {
    Line.Entry line = new Line.Entry(entries.size() + 1, 0, change, List.of(), endsFile);
    entries.add(new Logged(line, new Line.Spot(1, 0, 1)));
  }

  private List<Step> steps() {
    return Compactor.compact(entries, key -> key, true);
  }

  private List<String> compacted() {
    return steps().stream()
        .map(step -> step.change)
        .map(
            it ->
                it.kind()
                    + " "
                    + it.file().key()
                    + " "
                    + it.place().path()
                    + (it.to().directory() == 0 ? "" : " " + it.to().path())
                    + (it.replaced().key() == 0 ? "" : " over " + it.replaced().key()))
        .toList();
  }
}
