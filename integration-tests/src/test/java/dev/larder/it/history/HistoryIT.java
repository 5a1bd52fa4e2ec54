package dev.larder.it.history;

import static dev.larder.it.history.Past.problemsOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import dev.larder.protocol.wire.HistoryReply;
import java.time.Instant;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Each test has a directory of its own, which is A on a plain mount, B with write-back, and E. */
class HistoryIT {
  private static final String TREE =
      """
      mkdir -p t/src/deep t/empty t/locked; cd t
      echo one > src/a.c; echo two > src/deep/b.c; seq 100000 > big; : > blank; echo log > log
      echo '#!/bin/sh' > run; chmod 751 run; chmod 700 empty; ln -s src/a.c link; mkfifo pipe
      echo twin > first; ln first src/second; echo x > x; echo yy > y; echo odd > $'odd\\n\\xff name'
      echo in > locked/in; chmod 555 locked
      touch -d 2001-02-03 src/a.c src/deep; truncate -s 9M sparse; echo end >> sparse
      """;

  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Mount a;
  private static Mount b;
  private static int tests;

  private final String dir = "d" + ++tests;
  private final Past past = new Past(a);
  private final Shell shell =
      RIG.shell()
          .with("A", a.path(dir))
          .with("B", b.path(dir))
          .with("E", server.export().resolve(dir));

  @BeforeAll
  static void mount() {
    server = RIG.serve("server");
    a = RIG.mount("a", server);
    b = RIG.mount("b", server, "--write-back");
  }

  @BeforeEach
  void makeDirectory() {
    shell.ok("mkdir \"$A\"");
  }

  @ParameterizedTest
  @ValueSource(strings = {"A", "B"})
  void aDeletedTreeComesBackExactly(String mount) {
    Past through = new Past(mount.equals("A") ? a : b);
    in(mount, TREE);
    long then = through.moment();
    String tree = exported("t");
    in(mount, "rm -rf t");

    assertThat(problemsOf(through.restore(dir + "/t", then))).isEmpty();
    assertEverywhere("t", tree);
  }

  @ParameterizedTest
  @ValueSource(strings = {"A", "B"})
  void everyKindOfChangeIsUndoneAndSoIsTheRestore(String mount) {
    Past through = new Past(mount.equals("A") ? a : b);
    in(mount, TREE);
    long then = through.moment();
    String before = exported("t");
    in(
        mount,
        """
        cd t; echo new > src/a.c; sed -i s/two/2/ src/deep/b.c; mv src/deep moved; echo more >> log
        for at in 5 300000; do echo patch | dd of=big bs=1 seek=$at conv=notrunc status=none; done
        truncate -s 400000 big; echo filled > blank; chmod 600 run; touch run; ln -sfn big link
        rmdir empty; echo file > empty; rm pipe; mkdir pipe; echo later > pipe/later
        echo both > first; mv x z; mv y x; mv z y; chmod 755 locked; rm locked/in; chmod 500 locked
        """);
    through.moment();
    String after = exported("t");
    assertEverywhere("t", after);

    HistoryReply.Restored planned = through.restore(dir + "/t", then, null, true, false);
    assertThat(exported("t")).isEqualTo(after);
    assertThat(problemsOf(through.restore(dir + "/t", then, dir + "/copy", false, false)))
        .isEmpty();
    assertThat(exported("copy")).isEqualTo(before);
    assertThat(exported("t")).isEqualTo(after);

    HistoryReply.Restored done = through.restore(dir + "/t", then);
    assertThat(problemsOf(done)).isEmpty();
    assertThat(done.changes()).isNotEmpty().isEqualTo(planned.changes());
    assertEverywhere("t", before);

    assertThat(problemsOf(through.restore(dir + "/t", done.began()))).isEmpty();
    assertEverywhere("t", after);
  }

  @Test
  void aSymlinksTargetIsComparedAsBytes() {
    in("A", "ln -s $'caf\\xe9' link; rm link; ln -s $'caf\\xe9' link");
    JsonArray list = JsonParser.parseString(in("A", "larder history --json")).getAsJsonArray();
    String id = list.get(0).getAsJsonObject().get("id").getAsString();
    assertThat(in("A", "larder history --diff " + id + " | wc -c")).isEqualTo("0");
  }

  @Test
  void theCommandsListShowCompareAndRestore() {
    in("A", "mkdir sub; printf 'one\\ntwo\\n' > sub/f");
    String then = Instant.EPOCH.plusNanos(past.moment()).toString();
    in("A", "printf 'one\\n2\\n' > sub/f; echo gone > sub/g; rm sub/g");

    JsonArray list = JsonParser.parseString(in("A", "larder history --json")).getAsJsonArray();
    assertThat(list.asList())
        .map(row -> row.getAsJsonObject().get("change").getAsString())
        .containsExactly("deleted", "overwritten");
    JsonObject old = list.get(1).getAsJsonObject();
    assertThat(old.get("path").getAsString()).isEqualTo(dir + "/sub/f");
    assertThat(old.get("by").getAsString()).startsWith("the owner at 127.0.0.1 (mount ");
    String id = old.get("id").getAsString();
    assertThat(in("A", "larder history --show " + id)).isEqualTo("one\ntwo");
    assertThat(in("A", "larder history --diff " + id)).endsWith(" one\n-two\n+2");
    assertThat(in("A", "rm -r sub; larder history sub/g")).contains("deleted", dir + "/sub/g");

    String said = in("A", "larder restore sub/f --at " + then);
    assertThat(in("E", "cat sub/f")).isEqualTo("one\ntwo");
    in("A", said.substring(said.indexOf("larder restore")));
    assertThat(in("E", "ls sub")).isEmpty();

    Result vague = shell.run("larder restore \"$A\" --at 14:00");
    assertThat(vague.exitCode()).isEqualTo(2);
    assertThat(vague.stderr()).contains("ambiguous", "no day");
  }

  @Test
  void aFileKeepsItsVersionsHoweverItIsSavedOrRenamed() {
    in(
        "A",
        """
        echo 1 > f; echo 2 > f; echo 3 > f.tmp; mv f.tmp f
        mv f f~; echo 4 > f; rm f~; echo 5 >> f; mv f g; rm g
        """);
    assertThat(past.texts(dir + "/g")).containsExactly("4\n5", "4\n5", "4", "3", "2", "1");
  }

  @Test
  void whatWasChangedDirectlyIsNamedAndStaysUnlessForced() {
    in("A", "for f in mounted both edited; do echo old > $f; done; mkdir sub; echo old > sub/gone");
    long then = past.moment();
    in("A", "echo mount > mounted; echo mount > both");
    in("E", "echo direct > both; echo direct > edited; echo direct > made; rm sub/gone");

    assertThat(problemsOf(past.restore(dir, then)))
        .map(line -> line.replace("CHANGED_DIRECTLY " + dir + "/", ""))
        .containsExactly("both", "edited", "made", "sub");
    assertThat(in("E", "cat mounted both edited made")).isEqualTo("old\ndirect\ndirect\ndirect");

    HistoryReply.Restored forced = past.restore(dir, then, null, false, true);
    assertThat(in("E", "cat both edited; test ! -e made")).isEqualTo("old\ndirect");
    past.restore(dir, forced.began());
    assertThat(in("E", "cat both made")).isEqualTo("direct\ndirect");
  }

  @Test
  void oldFilesInADirectoryThatWasMovedInDirectlyStay() {
    in(
        "A",
        """
        mkdir -p t/swapped one/sub two/sub three; echo past > t/swapped/f
        for d in one one/sub two two/sub three; do echo old > $d/f; done
        """);
    long then = past.moment();
    in("A", "mkdir t/new; rm -r t/swapped; mv three t/three");
    in("E", "mv one t/new/one; mv two t/swapped");

    assertThat(past.restore(dir + "/t/swapped/sub", then).changes()).isEmpty();
    assertThat(past.restore(dir + "/t", then).problems()).isNotEmpty();
    assertThat(in("E", "cd t; grep -rl old | sort").lines())
        .containsExactly("new/one/f", "new/one/sub/f", "swapped/f", "swapped/sub/f");
  }

  @Test
  void aDirectDeletionIsNamedAlsoBetweenTheChangesOfAMount() {
    in("A", "mkdir last between; echo old > last/gone; echo old > between/gone");
    long then = past.moment();
    in("A", "echo new > last/f; echo new > between/f");
    past.moment();
    in("E", "rm last/gone between/gone");
    in("A", "echo new > between/g");

    assertThat(problemsOf(past.restore(dir, then)))
        .map(line -> line.replace("CHANGED_DIRECTLY " + dir + "/", ""))
        .containsExactly("between", "last");
  }

  @Test
  void aRenamedFileIsMovedBackAndNotCopied() {
    String inode = in("A", "mkdir data; echo large > data/f; stat -c %i \"$E/data/f\"");
    long then = past.moment();
    in("A", "mv data elsewhere");

    assertThat(problemsOf(past.restore(dir, then))).isEmpty();
    assertThat(in("E", "ls; stat -c %i data/f")).isEqualTo("data\n" + inode);
  }

  @Test
  void aPartialVersionIsNotLaidOverSomeoneElsesEdit() {
    in("A", "echo first > f");
    long then = past.moment();
    in("A", "echo second >> f");
    in("E", "echo something else entirely > f");

    assertThat(past.versions(dir + "/f")).singleElement().matches(entry -> !entry.isKept());
    assertThat(past.restore(dir + "/f", then, null, false, true).problems()).hasSize(1);
    assertThat(in("E", "cat f")).isEqualTo("something else entirely");
  }

  @Test
  void aDeletedFileThatIsStillOpenHasNoNames() {
    assertThat(in("A", "echo x > f; exec 3< f; rm f; stat -L -c %h /dev/fd/3; cat <&3"))
        .isEqualTo("0\nx");
    assertThat(in("A", "echo x > f; exec 3< f; echo y > g; mv g f; stat -L -c %h /dev/fd/3"))
        .isEqualTo("0");
  }

  @Test
  void aDatabasesCommitsAreNotVersionsAndItComesBackWhole() {
    in("A", "sqlite3 db 'create table t (n)'");
    long then = past.moment();
    in("A", "for n in $(seq 20); do echo \"insert into t values ($n);\"; done | sqlite3 db");
    long later = past.moment();
    // The first, and a few each of the database and its journal if the machine has paused.
    assertThat(past.versions(dir)).hasSizeBetween(1, 10);
    in("A", "echo oops > db");

    assertThat(problemsOf(past.restore(dir, later))).isEmpty();
    assertThat(in("A", "sqlite3 db 'select count(*) from t'")).isEqualTo("20");
    in("A", "echo stale > db-journal");
    assertThat(problemsOf(past.restore(dir + "/db", then))).isEmpty();
    assertThat(in("A", "ls; sqlite3 db 'pragma integrity_check; select count(*) from t'"))
        .isEqualTo("db\nok\n0");
  }

  @Test
  void aPurgeLeavesNoTraceOfASecretUnderAnyName() {
    in(
        "A",
        """
        echo hunter2 > draft; echo hunter2! > draft; mv draft .env; mv .env .env~; echo new > .env
        rm .env~; echo kept > other; rm other
        """);
    assertThat(past.purge(dir + "/.env")).isEqualTo(2);
    assertThat(past.texts(dir)).containsExactly("kept");
    shell.with("STATE", server.stateDir()).ok("! grep -rq hunter2 \"$STATE/archive\"");
  }

  @Test
  void aPurgeFollowsADirectoryThatWasRenamed() {
    in("E", "mkdir old; echo swordfish > old/.env; echo kept > old/other");
    in("A", "mv old new; rm -r new");

    assertThat(past.purge(dir + "/old/.env")).isOne();
    assertThat(past.texts(dir + "/new/other")).containsExactly("kept");
    shell.with("STATE", server.stateDir()).ok("! grep -rq swordfish \"$STATE\"");
  }

  @Test
  void keysSeeAndRestoreOnlyWhatTheyMay() {
    in("A", "mkdir in out; echo old > in/f; echo leaves > in/g; echo secret > out/s");
    long then = past.moment();
    in(
        "A",
        "echo new > in/f; echo harmless > out/s; mv out/s in/s; mv in/g out/g; echo ! >> out/g");
    Past guest = new Past(mountWithKey("guest", "--path " + dir + "/in"));
    Past reader = new Past(mountWithKey("reader", "--read-only"));

    assertThat(guest.texts("")).containsExactly("old");
    assertThat(guest.versions("")).allMatch(entry -> entry.renamedTo().isEmpty());
    HistoryReply.OldVersion secret = past.versions(dir + "/out/s").get(1);
    assertThat(past.text(secret)).isEqualTo("secret");
    assertThatThrownBy(() -> guest.text(secret)).hasMessageContaining("no version");
    assertThatThrownBy(() -> guest.purge("f")).hasMessageContaining("owner");

    assertThat(reader.texts(dir + "/in/f")).containsExactly("old");
    assertThat(reader.restore(dir, then, null, true, false).changes()).isNotEmpty();
    assertThatThrownBy(() -> reader.restore(dir, then)).hasMessageContaining("read-only");
    assertThatThrownBy(() -> reader.purge(dir)).hasMessageContaining("read-only");

    assertThat(problemsOf(guest.restore("", then)))
        .containsExactly("NOT_KEPT g", "CHANGED_DIRECTLY s");
    assertThat(in("E", "ls in out; cat in/f")).isEqualTo("in:\nf\ns\n\nout:\ng\nold");
  }

  private Mount mountWithKey(String name, String flags) {
    shell
        .with("STATE", server.stateDir())
        .with("KEY", server.keyFile())
        .ok(
            "larder key add %1$s %2$s --state-dir \"$STATE\" --key-file \"$KEY\" > %1$s.key; chmod 600 %1$s.key"
                .formatted(name, flags));
    return RIG.mount(name, server.address(), RIG.scratch().resolve(name + ".key"), Launch.DEFAULT);
  }

  private String in(String place, String script) {
    return shell.ok("cd \"$" + place + "\"\n" + script);
  }

  private String exported(String name) {
    return Past.treeOf(shell, server.export().resolve(dir).resolve(name));
  }

  // A mount goes on showing the times that its own programs have seen.
  private void assertEverywhere(String name, String tree) {
    assertThat(exported(name)).isEqualTo(tree);
    for (Mount mount : new Mount[] {a, b}) {
      assertThat(withoutTimes(Past.treeOf(shell, mount.path(dir).resolve(name))))
          .isEqualTo(withoutTimes(tree));
    }
  }

  private static String withoutTimes(String tree) {
    return tree.replaceAll("\\d+\\.\\d{10}", "");
  }
}
