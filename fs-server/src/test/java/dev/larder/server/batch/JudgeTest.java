package dev.larder.server.batch;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.server.batch.Judge.Action;
import dev.larder.server.batch.Judge.Finding;
import dev.larder.server.batch.Judge.Verdict;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Holds the judge to the table of conflicts in the semantics page, which has the results. */
class JudgeTest {
  /** A row of the page, by what the two sides did, and what the judge is asked for it. */
  record Row(String ours, String theirs, List<Action> actions, List<Finding> findings) {}

  /** For each row of the page: this mount | someone else | actions | findings. */
  private static final String ROWS =
      """
      changed, replaced, renamed or deleted a file | only touched it, set its mode, linked it, or restored the same bytes | WRITE APPEND CREATE RENAME_TO SET_ATTRS MOVE REMOVE | TOUCHED
      wrote or made a file | wrote or made it too | WRITE CREATE | EDITED OTHER_FILE
      wrote or made a file | gave it the same content | WRITE APPEND CREATE | EQUAL
      wrote a file, in place or by a rename | renamed it | WRITE APPEND SAVE | MOVED
      wrote a file | saved it by moving the old one aside | WRITE | SAVED_ANEW
      made an editor's lock or swap file | made it too, even alike | CREATE_LOCK | EQUAL OTHER_FILE
      appended | changed it | APPEND | EDITED
      wrote a file, or made one in a directory | deleted that | WRITE APPEND ADD_NAME | ABSENT
      deleted a file, or a directory | edited or replaced it, or made a file in it | REMOVE | EDITED OTHER_FILE NOT_EMPTY
      deleted a file, or a directory | renamed or deleted it | REMOVE | ABSENT
      made a directory | made it too | CREATE | EQUAL
      made a directory or a file, and renamed it | made it too, alike | MOVE | SHARED
      made a directory or a file, and deleted it | made it too, alike | REMOVE | SHARED
      made a file, and wrote or replaced it | made it as we first had it | WRITE APPEND CREATE RENAME_TO | SHARED
      made a file | made a directory of that name, or the reverse | CREATE | OTHER_FILE
      renamed or linked a cached file, or renamed a directory | deleted it | MOVE | ABSENT_BUT_CACHED
      renamed or linked a file | renamed it, or deleted it and it is not cached | MOVE | MOVED ABSENT
      renamed or linked a file | gave it the same new name | RENAME_TO LINK_TO | ITSELF
      renamed or linked a file | gave the new name to another | RENAME_TO LINK_TO | OTHER_FILE
      renamed a file | edited it | MOVE | EDITED
      linked a file, and removed the first name | edited it | REMOVE | EDITED_AND_LINKED
      swapped files, or otherwise reused a name for no new content | edited the file that had it | CREATE RENAME_TO LINK_TO | EDITED_AND_MOVED_ASIDE
      saved a file by moving the old one aside | edited it | SAVE | EDITED_AND_MOVED_ASIDE
      renamed a file over another | changed that other | RENAME_TO | EDITED NOT_EMPTY
      renamed a file over another | gave that other the same content | RENAME_TO | EQUAL
      set a file's attributes | edited it | SET_ATTRS | EDITED
      set a file's attributes | deleted it | SET_ATTRS | ABSENT
      changed something in a directory | renamed that | ADD_NAME | MOVED
      moved `x` into `y` | moved `y` into `x` | MOVE | CONTAINS_TARGET
      """;

  /** How the page's results begin. */
  private static final Map<Verdict, List<String>> WORDING =
      Map.of(
          Verdict.APPLY,
          List.of("Ours is applied", "Their edit has the new name", "The change follows it"),
          Verdict.APPLY_WITHOUT_TIMES,
          List.of("They are set, except for the times"),
          Verdict.APPEND_TO_THEIRS,
          List.of("Our bytes go at the end"),
          Verdict.ALREADY_DONE,
          List.of("Nothing is left to do", "They are one"),
          Verdict.COPY,
          List.of("Theirs keeps the name, and ours is a conflict copy"),
          Verdict.MOVE_THEIRS_BACK,
          List.of("Theirs gets the name back"),
          Verdict.FOLLOW,
          List.of("Our edit has the new name"),
          Verdict.SEPARATE,
          List.of("Only ours moves"),
          Verdict.BRING_BACK,
          List.of("It comes back"),
          Verdict.YIELD,
          List.of("Theirs holds"));

  /** The mount keeps a database with its journal, before the server sees either. */
  private static final String OF_THE_MOUNT = "changed an SQLite database";

  @ParameterizedTest
  @MethodSource("rows")
  void theVerdictIsThePages(Row row) throws IOException {
    String result =
        page().stream()
            .filter(cells -> cells.subList(0, 2).equals(List.of(row.ours, row.theirs)))
            .findAny()
            .orElseThrow()
            .get(2);
    for (Action action : row.actions) {
      for (Finding found : row.findings) {
        assertThat(WORDING.get(Judge.of(action, found)))
            .as("%s meets %s: %s", action, found, result)
            .anyMatch(result::startsWith);
      }
    }
  }

  @Test
  void thePageHasNoOtherRows() throws IOException {
    assertThat(page())
        .filteredOn(cells -> !cells.get(0).startsWith(OF_THE_MOUNT))
        .map(cells -> cells.subList(0, 2))
        .containsExactlyElementsOf(rows().map(row -> List.of(row.ours, row.theirs)).toList());
  }

  @Test
  void thePageTellsOfEveryActionFindingAndVerdict() {
    assertThat(rows().flatMap(row -> row.actions.stream())).contains(Action.values());
    assertThat(
            Stream.concat(
                Stream.of(Finding.UNCHANGED), rows().flatMap(row -> row.findings.stream())))
        .contains(Finding.values());
    assertThat(WORDING).containsOnlyKeys(Verdict.values());
  }

  @Test
  void aChangeThatMeetsNoOtherIsApplied() {
    for (Action action : Action.values()) {
      // A link replaces nothing, so it expects its name to be free.
      Finding expected = action == Action.LINK_TO ? Finding.ABSENT : Finding.UNCHANGED;
      assertThat(Judge.of(action, expected)).as(action.name()).isEqualTo(Verdict.APPLY);
    }
    assertThat(List.of(Action.CREATE, Action.RENAME_TO))
        .allMatch(action -> Judge.of(action, Finding.ABSENT) == Verdict.APPLY);
  }

  static Stream<Row> rows() {
    return ROWS.lines()
        .map(JudgeTest::cellsOf)
        .map(
            cells ->
                new Row(
                    cells.get(0),
                    cells.get(1),
                    Stream.of(cells.get(2).split(" ", -1)).map(Action::valueOf).toList(),
                    Stream.of(cells.get(3).split(" ", -1)).map(Finding::valueOf).toList()));
  }

  private static List<List<String>> page() throws IOException {
    return Files.readAllLines(Path.of("../docs/semantics.md")).stream()
        .dropWhile(line -> !line.equals("| This mount | Someone else | Result |"))
        .skip(2)
        .takeWhile(line -> line.startsWith("|"))
        .map(line -> cellsOf(line.substring(1)))
        .toList();
  }

  private static List<String> cellsOf(String line) {
    return Arrays.stream(line.split("\\|", -1)).map(String::strip).toList();
  }
}
