package dev.larder.it.faults;

import static dev.larder.protocol.wire.Reply.Deviation.CONFLICT;
import static dev.larder.protocol.wire.Reply.Deviation.YIELDED;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Facts;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Changes that belong together end alike wherever batches cut them. "~" marks a conflict copy. */
class BatchLimitsTest extends BareClients {
  private Client client;
  private int directories;

  @BeforeEach
  void start() {
    client = connect();
  }

  @Test
  void aSaveThatMovesAnEditedFileAsideIsAConflict() throws IOException {
    List<Consumer<BatchBuilder>> saves =
        List.of(
            ours -> ours.rename("a", "old").create("a", "ours"),
            ours -> ours.rename("a", "old").create("a", "").write("a", "ours").remove("old"),
            ours -> ours.create("new", "ours").rename("a", "old").rename("new", "a"),
            ours -> ours.rename("a", "old").rename("old", "older").create("a", "ours"),
            ours -> ours.link("a", "old").remove("a").create("a", "ours"));
    for (Consumer<BatchBuilder> save : saves) {
      assertThat(atEveryLimit(save, "a", "a=theirs", "a~=ours", "b=b"))
          .extracting(Reply.Deviated::kind)
          .containsExactly(YIELDED, CONFLICT);
    }
  }

  @Test
  void aSaveFindsItsBackupInADirectoryThatHasMoved() throws IOException {
    atEveryLimit(
        ours -> ours.mkdir("d").rename("a", "d/old").rename("d", "e").create("a", "ours"),
        "a",
        "a=theirs",
        "a~=ours",
        "b=b",
        "e/");
  }

  @Test
  void aLinkAndARemovalAreARename() throws IOException {
    assertThat(atEveryLimit(ours -> ours.link("a", "c").remove("a"), "a", "c=theirs", "b=b"))
        .isEmpty();
    assertThat(
            atEveryLimit(
                ours -> ours.link("a", "c").remove("a").remove("c"), "a", "c=theirs", "b=b"))
        .extracting(Reply.Deviated::kind)
        .containsExactly(YIELDED);
  }

  @Test
  void anEditFollowsItsFileThroughASwapOrARotation() throws IOException {
    Consumer<BatchBuilder> swap = ours -> ours.rename("a", "t").rename("b", "a").rename("t", "b");
    assertThat(atEveryLimit(swap, "a", "a=b", "b=theirs")).isEmpty();
    assertThat(atEveryLimit(swap, "b", "a=theirs", "b=a")).isEmpty();
    Consumer<BatchBuilder> rotation =
        ours -> ours.rename("b", "c").rename("a", "b").create("a", "new");
    assertThat(atEveryLimit(rotation, "b", "a=new", "b=a", "c=theirs")).isEmpty();
  }

  @Test
  void aBackupThatWasMovedBackIsNotMovedOn() throws IOException {
    assertThat(
            atEveryLimit(
                ours -> ours.rename("a", "old").create("a", "ours").rename("old", "older"),
                "a",
                "a=theirs",
                "a~=ours",
                "b=b"))
        .last()
        .returns("someone else has changed the file", Reply.Deviated::message);
  }

  /** A mount merges each of these into its last step, if they are in one batch. */
  @Test
  void stepsOfANewFileEndAsTheirSumWouldWhereSomeoneElseHasMadeItToo() throws IOException {
    record Case(String theirs, Consumer<BatchBuilder> steps, Consumer<BatchBuilder> sum) {}
    List<Case> cases = new ArrayList<>();
    for (String theirs : List.of("", "ours", "other")) {
      for (String first : List.of("", "ours")) {
        cases.add(
            new Case(
                theirs,
                it -> it.create("n", first).write("n", "ours"),
                it -> it.create("n", "ours")));
        cases.add(new Case(theirs, it -> it.create("n", first).remove("n"), it -> {}));
        cases.add(
            new Case(
                theirs, it -> it.create("n", first).rename("n", "m"), it -> it.create("m", first)));
        cases.add(
            new Case(theirs, it -> it.create("n", first).write("n", "ours").remove("n"), it -> {}));
      }
    }
    for (Case each : cases) {
      assertThat(oneByOne(each.steps, each.theirs))
          .as("case %d", cases.indexOf(each))
          .isEqualTo(oneByOne(each.sum, each.theirs));
    }
  }

  private List<String> oneByOne(Consumer<BatchBuilder> changes, String theirs) throws IOException {
    Path top = Files.createDirectory(export.resolve("t" + ++directories));
    BatchBuilder ours = new BatchBuilder(client, "t" + directories);
    changes.accept(ours);
    Files.writeString(top.resolve("n"), theirs);
    while (ours.pending() > 0) {
      client.call(ours.withBases(ours.batch(1)));
    }
    return BatchBuilder.contents(top);
  }

  @Test
  void aSaveConflictsAlthoughItsFirstStepWasAnsweredByAnEarlierServer() throws IOException {
    BatchBuilder ours = newTree();
    sh("echo -n theirs > a");
    client.call(ours.rename("a", "old").batch());
    restart();
    Reply.Applied reply = client.call(ours.create("a", "ours").batchAfterHearing());
    assertThat(BatchBuilder.contents(top())).containsExactly("a=theirs", "a~=ours", "b=b");
    assertThat(reply.facts().entries())
        .filteredOn(entry -> entry.name().equals(Name.of("old")))
        .extracting(Facts.Entry::id)
        .containsExactly(0L);
  }

  @Test
  void aLaterServerDescribesTheNamesInDirectoriesThatTheBatchMoved() {
    BatchBuilder ours = newTree().mkdir("draft").mkdir("draft/d").create("draft/d/f", "work");
    Request.Batch batch = ours.rename("a", "draft/a").rename("draft", "final").batch();
    List<String> first = namesIn(client.call(batch));
    restart();
    assertThat(namesIn(client.call(batch))).contains("f").isEqualTo(first);
  }

  private static List<String> namesIn(Reply.Applied reply) {
    return reply.facts().entries().stream()
        .map(entry -> entry.name().toString())
        .distinct()
        .sorted()
        .toList();
  }

  /** Returns the deviations, which are of the same kinds at every limit. */
  private List<Reply.Deviated> atEveryLimit(
      Consumer<BatchBuilder> changes, String edited, String... result) throws IOException {
    List<List<Reply.Deviated>> all = new ArrayList<>();
    for (int limit : List.of(100, 2, 1)) {
      BatchBuilder ours = newTree();
      changes.accept(ours);
      sh("echo -n theirs > " + edited);
      List<Reply.Deviated> deviations = new ArrayList<>();
      while (ours.pending() > 0) {
        deviations.addAll(client.call(ours.batch(Math.min(limit, ours.pending()))).deviations());
      }
      assertThat(BatchBuilder.contents(top()))
          .as("limit " + limit)
          .containsExactlyInAnyOrder(result);
      all.add(deviations);
    }
    assertThat(
            all.stream().map(each -> each.stream().map(Reply.Deviated::kind).toList()).distinct())
        .hasSize(1);
    return all.get(0);
  }

  private BatchBuilder newTree() {
    directories++;
    sh("echo -n a > a; echo -n b > b");
    return new BatchBuilder(client, "t" + directories);
  }

  private void restart() {
    restartServer();
    client = reconnect(client);
    client.call(new Request.Ready());
  }

  private Path top() {
    return export.resolve("t" + directories);
  }

  private void sh(String script) {
    sh("t" + directories, script);
  }
}
