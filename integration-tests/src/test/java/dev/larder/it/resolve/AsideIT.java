package dev.larder.it.resolve;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** {@code --conflicts aside} and {@code --on-conflict}, with a server that keeps no history. */
class AsideIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void copiesLeaveTheTreeAndTheUserIsToldOnce() {
    Path told = rig.dir("local").resolve("told");
    String hook = "sh -c 'printf \"%s/\\n\" \"$1\" >> \"$0\"' " + told;
    Launch mount = Conflicted.OFFLINE.andFlags("--conflicts", "aside", "--on-conflict", hook);
    Conflicted site =
        new Conflicted(
            Site.of(
                rig, rig.serve("server", Conflicted.SERVER.andFlags("--history", "off")), mount));
    String odd = "$(touch pwned); `x` 'y\"";
    String said =
        site.diverge(
            "seq 30 | tee A.java .env > /dev/null; sqlite3 db 'pragma journal_mode=wal' 'create table t(x)'",
            """
            sed -i '1s/.*/mine/' A.java .env; echo mine > '$(touch pwned); `x` '\\''y"'
            sqlite3 db '.dbconfig no_ckpt_on_close on' "insert into t values ('mine')"
            """,
            """
            sed -i '30s/.*/theirs/' A.java .env; echo theirs > '$(touch pwned); `x` '\\''y"'
            sqlite3 db "insert into t values ('theirs')"
            """);
    assertThat(said).contains("A.java was also changed elsewhere; your version is set aside");
    List<String> names = List.of(odd, ".env", "A.java", "db");
    assertThat(site.sh("ls -A; ls -A \"$E\"").lines()).hasSize(8).containsAll(names);
    List<String> paths = names.stream().map(name -> site.site().a().path(name) + "/").toList();
    Site.soon()
        .untilAsserted(
            () -> assertThat(site.sh("cat \"$L/told\" || true").lines()).containsAll(paths));

    // The server has them for good, and with their bases.
    site.site().a().unmount();
    site.site().server().terminate();
    site.sh("rm -r ../a-cache");
    site.site().server().start();
    site.site().a().start();
    assertThat(site.sh("larder resolve \"$B/db\"")).contains("theirs is kept on the server");
    assertThat(
            site.sh(
                """
                { larder resolve A.java --merge; larder resolve .env --theirs; larder resolve . --mine; } > /dev/null
                grep -h '[a-z]' A.java .env *pwned*; sqlite3 db 'select * from t'; larder resolve .
                """))
        .isEqualTo("mine\ntheirs\ntheirs\nmine\nmine\nNo open conflicts.");

    assertThat(
            site.sh(
                "cd \"$XDG_STATE_HOME\"/larder/resolved; head -qn1 */mine/.env; tail -qn1 */theirs/A.java */theirs/*pwned*"))
        .isEqualTo("mine\ntheirs\ntheirs");

    site.sh("exec 3<> A.java; echo a >&3; echo b > \"$B/A.java\"; exec 3>&-");
    Site.soon().until(() -> site.sh("grep -c A.java \"$L/told\"").equals("2"));
    assertThat(site.sh("cat \"$L/told\"").lines()).hasSize(paths.size() + 1);
  }

  @Test
  void aJournalThatOutlastsItsDatabaseIsNoNewConflict() {
    Path told = rig.dir("local").resolve("told");
    String hook = "sh -c 'basename \"$1\" >> \"$0\"' " + told;
    Launch mount = Conflicted.OFFLINE.andFlags("--conflicts", "aside", "--on-conflict", hook);
    Conflicted site = new Conflicted(Site.of(rig, rig.serve("server", Conflicted.SERVER), mount));
    site.diverge(
        "touch f; sqlite3 db 'pragma journal_mode=wal' 'create table t(x)'",
        "sqlite3 db '.dbconfig no_ckpt_on_close on' 'insert into t values (1)'",
        "sqlite3 db 'insert into t values (2)'");

    // Settling a database passes through this state.
    site.sh("larder recover . --discard $(larder recover . | awk '/ db / { print $1 }')");
    site.sh("exec 3<> f; echo a >&3; echo b > \"$B/f\"; exec 3>&-");

    Site.soon().until(() -> site.sh("cat \"$L/told\" || true").contains("f"));
    assertThat(site.sh("cat \"$L/told\"").lines()).containsExactlyInAnyOrder("db", "f");
  }
}
