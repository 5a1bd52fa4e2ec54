package dev.larder.proxy.journal;

import static dev.larder.proxy.journal.Samples.append;
import static dev.larder.proxy.journal.Samples.chmod;
import static dev.larder.proxy.journal.Samples.create;
import static dev.larder.proxy.journal.Samples.file;
import static dev.larder.proxy.journal.Samples.link;
import static dev.larder.proxy.journal.Samples.place;
import static dev.larder.proxy.journal.Samples.remove;
import static dev.larder.proxy.journal.Samples.rename;
import static dev.larder.proxy.journal.Samples.write;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.journal.Change;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;

class CoalescerTest {
  @Test
  void aSaveByRenameBecomesOneCreateThatReplaces() {
    List<Coalescer.Planned> plan =
        plan(
            create(7, "tmp"),
            write(7, "tmp", "text"),
            chmod(7, "tmp", 0600),
            rename(7, "tmp", "f", 9));

    assertThat(plan).hasSize(1);
    Change change = plan.get(0).change();
    assertThat(change.kind()).isEqualTo(Change.Kind.CREATE);
    assertThat(change.place()).isEqualTo(place("f"));
    assertThat(change.replaced()).isEqualTo(file(9));
    assertThat(change.mode()).isEqualTo(Mode.FILE | 0600);
    assertThat(textOf(change)).isEqualTo("text");
    assertThat(plan.get(0).sources()).isEqualTo(Ranges.of(1, 5));
  }

  @Test
  void aFileThatIsMadeAndRemovedIsNotSent() {
    assertThat(plan(create(7, "f"), write(7, "f", "text"), remove(7, "f"))).isEmpty();
  }

  @Test
  void aCreateThatReplacedAFileIsNeitherUndoneNorMoved() {
    assertThat(kinds(create(7, "tmp"), rename(7, "tmp", "f", 9), remove(7, "f")))
        .containsExactly(Change.Kind.CREATE, Change.Kind.REMOVE);
    assertThat(kinds(create(7, "tmp"), rename(7, "tmp", "f", 9), rename(7, "f", "g", 0)))
        .containsExactly(Change.Kind.CREATE, Change.Kind.RENAME);
  }

  @Test
  void nothingMergesAcrossAnotherFilesChange() {
    assertThat(plan(write(7, "f", "one"), create(8, "g"), write(7, "f", "two"))).hasSize(3);
  }

  @Test
  void appendsJoinAndStayAnAppend() {
    List<Coalescer.Planned> plan = plan(append(7, "f", 10, "one"), append(7, "f", 13, "two"));

    assertThat(plan).hasSize(1);
    assertThat(textOf(plan.get(0).change())).isEqualTo("onetwo");
    assertThat(plan.get(0).change().content().orElseThrow().appendedFrom()).isEqualTo(10);
  }

  @Test
  void aRewriteSupersedesAnAppend() {
    Change change = plan(append(7, "f", 10, "one"), write(7, "f", "two")).get(0).change();

    assertThat(textOf(change)).isEqualTo("two");
    assertThat(change.content().orElseThrow().appendedFrom()).isEqualTo(-1);
  }

  @Test
  void aLinkAndTheRemovalOfItsSourceAreARename() {
    assertThat(kinds(link(7, "f", "g"), remove(7, "f"))).containsExactly(Change.Kind.RENAME);
    assertThat(kinds(link(7, "f", "g"), remove(7, "g")))
        .containsExactly(Change.Kind.LINK, Change.Kind.REMOVE);
  }

  private static List<Coalescer.Planned> plan(Change... changes) {
    List<Line.Entry> entries = new ArrayList<>();
    for (Change change : changes) {
      entries.add(new Line.Entry(entries.size() + 1, 0, change, List.of(), false));
    }
    return Coalescer.coalesce(entries);
  }

  private static List<Change.Kind> kinds(Change... changes) {
    return plan(changes).stream().map(planned -> planned.change().kind()).toList();
  }

  private static String textOf(Change change) {
    return change.content().orElseThrow().inline().stream()
        .map(extent -> new String(extent.data(), UTF_8))
        .collect(Collectors.joining());
  }
}
