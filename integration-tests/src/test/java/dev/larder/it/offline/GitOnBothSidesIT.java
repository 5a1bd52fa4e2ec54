package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Repositories that are used offline on a mount, and meanwhile directly in the export. */
@Timeout(600)
class GitOnBothSidesIT {
  /** What each side does in a repository of its own, and what the export then shows. */
  private record Case(String name, String base, String ours, String theirs, String outcome) {}

  private static final Duration PATIENCE = Duration.ofSeconds(240);
  private static final long SEED = Long.getLong("larder.seed", 1);
  private static final int MIXES = Integer.getInteger("larder.git.mixes", Sample.of(2, 5));

  private static final String TOOLS =
      """
      export GIT_CONFIG_GLOBAL=/dev/null LC_ALL=C
      export GIT_CONFIG_PARAMETERS="'user.name=test' 'user.email=test@localhost' 'gc.auto=0' 'maintenance.auto=false'"
      new() { git init -q -b main --template= "$1"; cd "$1"; commit first; git branch topic; commit base; }
      commit() { echo $1 > $1; git add $1; git commit -qm $1; }
      on() { git checkout -q $1 2> /dev/null || git checkout -qb $1; }
      stash() { echo $1 > $1; git add $1; git stash push -qm $1; }
      rebase() { git rebase -q $1; git commit -q --amend -m $2; }
      gc() { git gc -q; }
      prune() { git reflog expire --expire=now --all; git gc -q --prune=now; }
      # Notes the commits that this side has made and still has at a branch's end or in a stash.
      finish() {
        git for-each-ref --format='%(objectname) %(subject)' refs/heads | grep -E " $2" >> "$L/$1.tips" || true
        git stash list --format='%H %s' | grep -E " $2" >> "$L/$1.stashes" || true
      }
      check() {
        git fsck --full --no-dangling 2>&1 || echo "$1: fsck failed"
        while read -r id name; do [ "$(git branch --contains $id)" ] || echo "$1: $name is on no branch"; done < "$L/$1.tips"
        while read -r id name; do [[ $(git stash list --format=%H) = *$id* ]] || echo "$1: lost $name"; done < "$L/$1.stashes"
        git diff --cached --name-status
        find .git '(' -name '*conflict*' -not -path '.git/refs/*' -o -name '*.lock' -o -name '*tmp*' ')'
        diff -r . "$A/$1" || true
      }
      show() {
        { git for-each-ref --format='%(HEAD)%(refname:short)=%(subject)' refs/heads refs/tags
          git stash list --format=%s | sed 's/.* /stash=/'; } | sed -E 's/conflict-[^=]*/COPY/' | xargs
      }
      """;

  private static final List<Case> CASES =
      List.of(
          new Case(
              "they-gc",
              "",
              "commit ours",
              "commit theirs; gc",
              "*main=theirs main.COPY=ours topic=first"),
          new Case(
              "we-gc",
              "",
              "commit ours; gc",
              "commit theirs",
              "*main=theirs main.COPY=ours topic=first"),
          new Case(
              "both-gc",
              "",
              "on new; commit ours; on main; gc",
              "commit theirs; gc",
              "*main=theirs new=ours topic=first"),
          new Case(
              "they-only-gc",
              "",
              "commit ours",
              "gc; touch base .git/HEAD; git status -s",
              "*main=ours topic=first"),
          new Case(
              "we-switch",
              "gc",
              "on topic; commit ours; git branch -qD main",
              "git tag v1",
              "*topic=ours v1=base"),
          new Case(
              "they-prune",
              "gc; commit loose",
              "on new; commit ours",
              "git reset -q --hard topic; prune",
              "main=first *new=ours topic=first"),
          new Case(
              "we-prune",
              "",
              "git reset -q --hard topic; prune",
              "on new; commit theirs",
              "main=first *new=theirs topic=first"),
          new Case(
              "both-stash",
              "stash old",
              "stash ours",
              "stash theirs; gc",
              "*main=base topic=first stash=ours stash=theirs stash=old"),
          new Case(
              "names-clash",
              "",
              "on a/b; commit ours",
              "on a; commit theirs",
              "*a=theirs a-b.COPY=ours main=base topic=first"),
          new Case(
              "detached",
              "",
              "git checkout -q --detach; commit ours",
              "commit theirs",
              "detached.COPY=ours *main=theirs topic=first"),
          new Case(
              "only-we",
              "",
              "commit ours; gc; stash ours2",
              "true",
              "*main=ours topic=first stash=ours2"),
          new Case("we-delete", "", "rm -rf .git", "commit theirs", "*main=theirs topic=first"));

  @RegisterExtension static final Rig RIG = new Rig();

  private static Laptop laptop;

  @BeforeAll
  static void mount() {
    // Small batches end in the middle of what a merge adds.
    Launch mount = Laptop.MOUNT.andJvm("-Dlarder.batchChanges=16");
    Site site = Site.alone(RIG, RIG.serve("server", Launch.DEFAULT), mount);
    laptop = new Laptop(site);
  }

  @Test
  void eachSidesCommitsEndUpOnABranchAndTheReportNamesOnlyThose() {
    String report = useOnBothSides(CASES, () -> {});
    assertThat(sh(CASES, each -> "cd \"$E/%s\"; echo %1$s $(show)".formatted(each.name)).lines())
        .containsExactlyElementsOf(
            CASES.stream().map(each -> each.name + " " + each.outcome).toList());
    assertThat(sh("git -C \"$E/only-we\" count-objects -v"))
        .as("a gc that meets nothing arrives as it is")
        .contains("prune-packable: 0");
    assertThat(
            report
                .replaceAll("conflict-\\S*", "COPY")
                .lines()
                .filter(line -> line.contains(".git")))
        .containsExactlyInAnyOrder(
            "Conflict: they-gc/.git was also changed elsewhere; your main is now the branch main.COPY",
            "Conflict: we-gc/.git was also changed elsewhere; your main is now the branch main.COPY",
            "Conflict: names-clash/.git was also changed elsewhere; your a/b is now the branch a-b.COPY",
            "Conflict: detached/.git was also changed elsewhere; your HEAD is now the branch detached.COPY",
            "Conflict: we-delete/.git was also changed elsewhere; your change gave way");
  }

  @Test
  void anyMixComesThroughWholeAlsoAfterARemount() {
    Random random = new Random(SEED);
    List<Case> mixes =
        IntStream.range(0, MIXES)
            .mapToObj(
                number ->
                    new Case(
                        "mix" + number,
                        mix(random, "base", 2),
                        mix(random, "ours", 5),
                        mix(random, "theirs", 5),
                        ""))
            .toList();
    useOnBothSides(mixes, laptop::killAndMountOffline);
  }

  @Test
  void aRepositoryThatWeDeletedAndMadeAnewIsMergedToo() {
    Case anew =
        new Case(
            "anew",
            "",
            "rm -rf .git; git init -q -b main --template=; commit ours",
            "commit theirs; gc",
            "*main=theirs main.COPY=ours topic=first");
    Site site = laptop.site();
    Launch inSmallBatches = site.a().launch();
    // The whole of the new repository must be in the batch that follows the deletion.
    site.a().unmount();
    site.a().start(Laptop.MOUNT);
    try {
      useOnBothSides(List.of(anew), () -> {});
      assertThat(sh("cd \"$E/anew\"; show")).isEqualTo(anew.outcome);
    } finally {
      site.a().unmount();
      site.a().start(inSmallBatches);
    }
  }

  @Test
  void aRefusedPackKeepsTheLooseObjectsAndRefsThatItWasToReplace() {
    Site site = laptop.site();
    sh(
        """
        cd "$E"; mkdir small; mount -t tmpfs -o size=2m tmpfs small; new small/r
        head -c 400k /dev/urandom > big; git add big; git commit -qm big; larder pin "$A"
        """);
    laptop.leave();
    sh(
        "cd \"$A/small/r\"; gc; cat /dev/zero > \"$E/small/filler\" || true; truncate -s -100k \"$E/small/filler\"");
    site.link().heal();
    Site.soon().until(() -> site.a().status().connected());
    assertThat(site.shell().run("larder sync \"$A\"").stderr()).contains("No space left");
    String state = "cd \"$E/small/r\"; git fsck --full --no-dangling 2>&1; show; git count-objects";
    assertThat(sh(state)).startsWith("*main=big topic=first\n9 objects");
    sh("rm \"$E/small/filler\"; larder sync \"$A\"");
    assertThat(sh(state)).startsWith("*main=big topic=first\n0 objects");
  }

  @Test
  void aLockThatWasLeftOnTheHostGoesAtTheReturnOrMayBeDeleted() {
    // With -a, git holds the index's lock while its editor runs.
    String committing =
        """
        cd "$E"; (new waits); (new hurries); larder pin "$A"
        for name in waits hurries; do
          mkfifo "$L/$name.in" "$L/$name.out"; cd "$A/$name"; echo ours > base
          GIT_EDITOR="echo > $L/$name.out; cat $L/$name.in >" git commit -qa &
          read -r < "$L/$name.out"
        done
        sync "$A"; ls "$E"/{waits,hurries}/.git/index.lock; echo editing; read -r
        for name in waits hurries; do echo ours > "$L/$name.in"; done; wait
        """;
    try (Job git = laptop.site().shell().start(TOOLS + committing)) {
      git.awaitLine("editing", PATIENCE);
      laptop.leave();
      git.send("");
      git.await(PATIENCE).ok();
    }
    sh("cd \"$E/hurries\"; rm .git/index.lock; commit theirs");
    laptop.comeBack();
    assertThat(
            sh(
                "for name in waits hurries; do cd \"$E/$name\"; touch \"$L/$name\".{tips,stashes}; check $name; show; done"))
        .isEqualTo("*main=ours topic=first\n*main=theirs main.COPY=ours topic=first");
  }

  private static String mix(Random random, String side, int steps) {
    List<String> commands = new ArrayList<>();
    for (int step = 0; step < steps; step++) {
      String name = side + step;
      commands.add(
          switch (random.nextInt(9)) {
            case 0, 1 -> "commit " + name;
            case 2 -> "on " + name + "; commit " + name;
            case 3 ->
                "on "
                    + List.of("main", "topic", "shared").get(random.nextInt(3))
                    + "; commit "
                    + name;
            case 4 -> "rebase " + (random.nextBoolean() ? "main " : "topic ") + name;
            case 5 -> "stash " + name;
            case 6 -> "prune";
            default -> "gc";
          });
    }
    return String.join("; ", commands);
  }

  /** Checks that each is whole afterwards, and returns what {@code larder sync} has said. */
  private static String useOnBothSides(List<Case> cases, Runnable beforeReturn) {
    sh(cases, each -> "cd \"$E\"; new %s\n%s".formatted(each.name, each.base));
    sh("larder pin \"$A\"");
    laptop.leave();
    sh(cases, each -> "cd \"$A/%s\"; %s; finish %1$s ours".formatted(each.name, each.ours));
    sh(cases, each -> "cd \"$E/%s\"; %s; finish %1$s theirs".formatted(each.name, each.theirs));
    beforeReturn.run();
    String report = laptop.comeBack();
    assertThat(sh(cases, each -> "cd \"$E/%s\"; check %1$s".formatted(each.name)))
        .as("%s after %s", report, cases)
        .isEmpty();
    return report;
  }

  private static String sh(List<Case> cases, Function<Case, String> script) {
    return sh(cases.stream().map(script).collect(Collectors.joining("\n")));
  }

  private static String sh(String script) {
    return laptop.site().shell().within(PATIENCE).ok(TOOLS + script);
  }
}
