package dev.larder.it.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Offline changes that meet the host's, and that must make no needless conflict and cost no data.
 * Every case is played twice: sent by the mount that made it, and by a later one in batches of one.
 */
class MeetingChangesIT {
  @RegisterExtension static final Rig RIG = new Rig();

  /** Each starts with the file f, which says "base", and with what {@code before} makes. */
  record Case(String name, String before, String ours, String theirs, String result) {
    @Override
    public String toString() {
      return name;
    }
  }

  /**
   * A result lists "file=content", "symlink>target" and "empty directory/", with "*" after an
   * executable and "~c" for a conflict copy's mark; and then "!" if a conflict is reported.
   */
  private static final String CASES =
      """
      chmod | | echo ours > f | chmod +x f | f*=ours
      touch | | echo ours > f | touch f | f=ours
      ln | | echo ours > f | ln f g | f=ours g=ours
      mv | mkdir d | echo ours > f | mv f d/g | d/g=ours
      restored in place | | echo ours > f | echo base > f | f=ours
      restored by rename | | echo ours > f | cp f t; mv t f | f=ours
      restored from a file that we edit too | cp f g | echo one > f; echo two > g | mv g f | f=one f~c=two !
      restored from a file that we save too | cp f g | echo one > f; save g two | mv g f | f=one f~c=two !
      equal files made one | cp f g | echo two > g; echo one > f | ln -f f g | f=one g=one g~c=two !
      appended and edited | | echo more >> f; sed -i s/more/ours/ f | touch f | f=base,ours
      large | seq 500000 > f | echo ours > f | touch f | f=ours
      edited to the same size and time | | echo ours > f | touch -r f t; echo bass > f; touch -r t f; rm t | f=bass f~c=ours !
      saved by rename, touch | | save f ours; save f again | touch f | f=again
      saved by rename, chmod | | save f ours | chmod +x f | f*=ours
      edited and saved by rename, chmod | | echo first > f; save f ours | chmod +x f | f*=ours
      saved by rename with our own mode | chmod +x f | chmod -x f; save f ours | touch f | f=ours
      saved by rename, mv | | save f ours | mv f g | g=ours
      saved by rename, mv and edit | | save f ours | mv f g; echo theirs > g | g=theirs g~c=ours !
      saved by rename, one of two names gone | ln f g | save f ours | rm f | f=ours g=base
      saved by rename, restored | | save f ours | cp f t; mv t f | f=ours
      saved aside, touch | | mv f f~; echo ours > f | touch f | f=ours f~=base
      saved aside and tidied, mv | | mv f f~; echo ours > f; rm f~ | mv f g | g=ours
      their save with a backup | | echo ours > f | mv f f~; echo theirs > f | f=theirs f~=base f~c=ours !
      removed, touch | echo x > x | rm f | touch f | x=x
      edited and removed, restored | echo x > x | echo ours > f; rm f | cp f t; mv t f | x=x
      removed, their new empty lock | : > lock | rm lock | : > t; mv t lock | f=base lock= !
      renamed over, chmod | echo x > x | mv x f | chmod 600 f | f=x
      renamed, restored | | mv f g | cp f t; mv t f | g=base
      moved out | mkdir in keep; mv f in | mv in/f keep | rm -r in | keep/f=base
      moved out and on | mkdir in keep; mv f in | mv in/f keep; chmod +x keep/f; mv keep/f g | rm -r in | g*=base keep/
      edited and moved out | mkdir in; mv f in | echo ours > in/f; mv in/f . | rm -r in | f=ours
      moved out and edited | mkdir in; mv f in | mv in/f .; echo ours > f | rm -r in | f=ours
      moved out over another | mkdir in; echo x > in/x | mv in/x f | rm -r in | f=x
      linked out | mkdir in; mv f in | ln in/f g; rm in/f | rm in/f | g=base in/
      tree moved out | mkdir -p in/d/s/e; mv f in/d/s; ln -s s/f in/d/l; for n in x y z; do echo $n > in/d/$n; done | echo new > in/d/s/n; mv in/d .; rm d/x; echo ours > d/y | mv in/d/z .; rm -r in | d/l>s/f d/s/e/ d/s/f=base d/s/n=new d/y=ours z=z
      tree moved out, its name reused | mkdir d; mv f d | mv d e | rm -r d; mkdir d; echo theirs > d/t | d/t=theirs e/f=base
      renamed directory, one file deleted | mkdir d; mv f d; echo x > d/x | mv d e | rm d/x | e/f=base
      new folder | | mkdir -p n/s; echo ours > n/a; echo ours > n/s/b; echo equal > n/q; mv f n; mv n h; echo late > h/s/c | mkdir -p n/s; echo theirs > n/a; echo theirs > n/s/t; echo equal > n/q | h/a=ours h/f=base h/q=equal h/s/b=ours h/s/c=late n/a=theirs n/q=equal n/s/t=theirs
      new empty folder | | mkdir n; mv n h | mkdir n | f=base h/ n/
      new folder, kept | | mkdir n; echo ours > n/a | mkdir n; echo theirs > n/t | f=base n/a=ours n/t=theirs
      new symlink | | ln -s f l; mv l m | ln -s f l | f=base l>f m>f
      """;

  private static final String FUNCTIONS =
      """
      save() { echo $2 > .$1.tmp; mv .$1.tmp $1; }
      list() {
        find . -mindepth 1 \\( ! -type d -o -empty \\) -printf '%P\\n' | while read -r f; do
          if [ -L "$f" ]; then echo "$f>$(readlink "$f")"
          elif [ -d "$f" ]; then echo "$f/"
          else echo "$f$([ -x "$f" ] && echo '*')=$(paste -sd, "$f")"; fi
        done | sed -E 's/\\.conflict-[^=>]*/~c/'
      }
      """;

  private static final List<String> ROUNDS = List.of("same", "later");
  private static Laptop laptop;
  private static String conflicts;

  static Stream<Case> cases() {
    return CASES
        .lines()
        .map(line -> Stream.of(line.split("\\|", -1)).map(String::strip).toList())
        .map(it -> new Case(it.get(0), it.get(1), it.get(2), it.get(3), it.get(4)));
  }

  @BeforeAll
  static void play() {
    laptop = Laptop.of(RIG);
    for (String round : ROUNDS) {
      inEach("$E", round, it -> "echo base > f; " + it.before);
      laptop.sh("larder sync \"$A\"; ls \"$A\"; larder pin \"$A/" + round + "\"");
      laptop.leave();
      inEach("$A", round, Case::ours);
      inEach("$E", round, Case::theirs);
      if (round.equals("later")) {
        laptop.site().a().kill();
        laptop.site().link().heal();
        laptop.site().a().start(Laptop.MOUNT.andJvm("-Dlarder.batchChanges=1"));
      }
      laptop.comeBack();
    }
    conflicts = laptop.sh("larder recover \"$A\" --json");
  }

  private static void inEach(String top, String round, Function<Case, String> script) {
    StringBuilder all = new StringBuilder(FUNCTIONS);
    for (Case it : cases().toList()) {
      all.append(
          "d=\"%s/%s/%s\"; mkdir -p \"$d\"; cd \"$d\"; %s\n"
              .formatted(top, round, it.name, script.apply(it)));
    }
    laptop.sh(all.toString());
  }

  @ParameterizedTest
  @MethodSource("cases")
  void endsAlikeInTheExportAndOnTheMount(Case it) {
    List<String> expected = List.of(it.result.split(" ", -1));
    for (String round : ROUNDS) {
      String directory = round + "/" + it.name;
      for (String top : List.of("$E", "$A")) {
        assertThat(laptop.sh(FUNCTIONS + "cd \"" + top + "/" + directory + "\"; list").lines())
            .as("%s/%s", top, directory)
            .containsExactlyInAnyOrderElementsOf(
                expected.stream().filter(name -> !name.equals("!")).toList());
      }
      assertThat(conflicts.contains("\"" + directory + "/"))
          .as("a conflict in %s: %s", directory, conflicts)
          .isEqualTo(expected.contains("!"));
    }
  }

  @Test
  void anEditorThatQuitsRemovesItsOwnLockAndSwapFiles() {
    laptop.sh("mkdir \"$E/editors\"; larder sync \"$A\"; ls \"$A\" \"$A/editors\"");
    laptop.leave();
    String open =
        "cd \"%s/editors\"; echo %s | tee .f.swp .g.swp > yarn.lock; : > '~$f'; ln -s %2$s .#f";
    laptop.sh(open.formatted("$A", "ours"));
    laptop.sh(open.formatted("$E", "theirs"));
    laptop.comeBack();
    laptop.site().a().remount();
    String list = FUNCTIONS + "cd \"$E/editors\"; larder sync \"$A\" > /dev/null; list";
    laptop.sh(
        """
        cd "$A/editors"; rm .f.swp '~$f' .#f yarn.lock
        rm "$B/editors/.g.swp"; echo second session > .g.swp; rm .g.swp
        """);
    assertThat(laptop.sh(list).lines())
        .containsExactlyInAnyOrder(
            ".f.swp=theirs", "~$f=", ".#f>theirs", "yarn~c=ours", ".g~c=ours");
    laptop
        .program()
        .run("same_tree(A / 'editors', E / 'editors'); (A / 'editors/.f.swp').unlink()");
    assertThat(laptop.sh(list)).doesNotContain(".f.swp");
  }
}
