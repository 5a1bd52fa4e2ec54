package dev.larder.proxy.git;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.entry;

import dev.larder.protocol.journal.ConflictNames;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import org.junit.jupiter.api.Test;

/** The merges that depend on what the journal and the logs still tell. */
class RepositoryMergeTest {
  private static final String MAIN = "refs/heads/main";
  private static final String TOPIC = "refs/heads/topic";
  private static final String MARK = ".conflict-here-19700101-000000";

  private final Map<String, String> base =
      Map.of(
          "HEAD",
          "ref: " + MAIN + "\n",
          "index",
          "base",
          MAIN,
          "b\n",
          TOPIC,
          "b\n",
          "logs/" + MAIN,
          log("0", "a", "b"),
          "logs/" + TOPIC,
          log("0", "a", "b"));
  private final Map<String, String> ours = new HashMap<>(base);
  private final Map<String, String> theirs = new HashMap<>(base);

  @Test
  void aLooseRefThatGoesAloneMayOnlyHaveBeenPacked() {
    ours.remove(TOPIC);
    assertThat(merge().removed()).isEmpty();

    ours.remove("logs/" + TOPIC);
    assertThat(merge().removed()).containsExactly("logs/" + TOPIC, TOPIC);
  }

  @Test
  void aBranchThatTheyMovedIsNotDeleted() {
    ours.keySet().removeAll(Set.of(TOPIC, "logs/" + TOPIC));
    move(theirs, TOPIC, "0", "a", "b", "c");
    assertThat(merge().removed()).isEmpty();
  }

  @Test
  void theirResetHoldsAgainstOurMerePacking() {
    ours.remove(TOPIC);
    ours.put("packed-refs", "b " + TOPIC + "\n");
    ours.put("logs/" + TOPIC, log("a", "b"));
    move(theirs, TOPIC, "0", "a", "b", "a");
    assertThat(merge().written()).isEmpty();
  }

  @Test
  void ourCommitOnWhatTheyResetGetsABranch() {
    move(ours, TOPIC, "0", "a", "b", "c");
    move(theirs, TOPIC, "0", "a", "b", "a");
    assertThat(merge().written()).containsExactly(entry(TOPIC + MARK, "c\n"));
  }

  @Test
  void ourIndexNeverLandsBesideTheirCommitNorOurCommitUnderTheirIndex() {
    move(ours, TOPIC, "0", "a", "b", "c");
    ours.put("index", "ours");
    theirs.put("HEAD", "ref: " + TOPIC + "\n");
    RepositoryMerge.Plan plan = merge();
    assertThat(plan.taken()).isEmpty();
    assertThat(plan.conflicts()).containsExactly(entry(TOPIC, TOPIC + MARK));
  }

  @Test
  void aStalePackedValueUnderALooseRefIsNotOurs() {
    ours.put("packed-refs", "a " + TOPIC + "\n");
    theirs.remove(TOPIC);
    theirs.remove("logs/" + TOPIC);
    assertThat(merge().written()).isEmpty();
  }

  @Test
  void tagsHaveNoLogSoBothStayAndRemoteBranchesGiveWay() {
    for (String ref : Set.of("refs/tags/v", "refs/remotes/origin/main")) {
      ours.put(ref, "c\n");
      theirs.put(ref, "d\n");
    }
    assertThat(merge().written()).containsExactly(entry("refs/tags/v" + MARK, "c\n"));
  }

  @Test
  void aDeletedTagLeavesThePackedRefsWithItsPeeledLine() {
    assertThat(
            PackedRefs.without(
                Set.of("refs/tags/$1"), "# sorted\na refs/tags/$0\nb refs/tags/$1\n^c\n"))
        .isEqualTo("# sorted\na refs/tags/$0\n");
  }

  private static void move(Map<String, String> side, String ref, String... values) {
    side.put(ref, values[values.length - 1] + "\n");
    side.put("logs/" + ref, log(values));
  }

  private static String log(String... values) {
    StringBuilder text = new StringBuilder();
    for (int i = 1; i < values.length; i++) {
      text.append(values[i - 1] + " " + values[i] + " someone\n");
    }
    return text.toString();
  }

  private RepositoryMerge.Plan merge() {
    Set<String> changed = new HashSet<>(base.keySet());
    changed.addAll(ours.keySet());
    changed.removeIf(name -> Objects.equals(base.get(name), ours.get(name)));
    return RepositoryMerge.of(new Maps(base, ours, theirs, changed), new ConflictNames("here", 0));
  }

  private record Maps(
      Map<String, String> base,
      Map<String, String> mine,
      Map<String, String> others,
      Set<String> changed)
      implements Sides {
    @Override
    public Optional<String> ours(String name) {
      return Optional.ofNullable(mine.get(name)).filter(content -> changed.contains(name));
    }

    @Override
    public boolean hasContent(String name) {
      return ours(name).isPresent();
    }

    @Override
    public Set<String> onServer() {
      return others.keySet();
    }

    @Override
    public Optional<String> theirs(String name) {
      return Optional.ofNullable(others.get(name));
    }

    @Override
    public boolean isUntouched(String name) {
      return Objects.equals(base.get(name), others.get(name));
    }

    @Override
    public boolean wasKnown(String name) {
      return base.containsKey(name);
    }
  }
}
