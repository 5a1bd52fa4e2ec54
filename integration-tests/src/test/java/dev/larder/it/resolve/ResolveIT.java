package dev.larder.it.resolve;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Settles a journal's conflicts of each kind. Each test has a directory with some of its own. */
class ResolveIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static final String SAVES = "in-place renamed-over unlinked moved-aside backed-up";

  /** Leaves the last transaction in the WAL. */
  private static final String INSERT =
      "insert() { sqlite3 $1 '.dbconfig no_ckpt_on_close on' \"insert into t values ('$2')\" > /dev/null; }\n";

  private static Conflicted site;

  @BeforeAll
  static void diverge() {
    Launch server = Conflicted.SERVER.andFlags("--history-size", "16M");
    site = new Conflicted(Site.of(RIG, RIG.serve("server", server), Conflicted.OFFLINE));
    site.diverge(
        """
        mkdir saves choose overlap bytes names kinds db race list moved again again/d much
        for f in $(printf 'saves/%%s ' %s) choose/{a,b} overlap/{a,b} race/{a,b,c} list/f moved/f; do seq 30 > $f; done
        seq 400000 > saves/large
        printf 'a\\r\\nb\\r\\nc' > bytes/crlf; seq 3 | iconv -t utf-16 > bytes/wide; printf 'a\\n\\0\\nc\\n' > bytes/binary
        for f in deleted spared renamed; do echo base > names/$f; done; mkdir names/tree
        for f in db/{mine,theirs}; do sqlite3 $f 'pragma journal_mode=wal' 'create table t(x)' > /dev/null; done
        """
            .formatted(SAVES),
        INSERT
            + """
        edit() { sed '1s/.*/mine/' "$1" > "$L/new"; }
        for f in saves/{in-place,large} choose/{a,b} overlap/{a,b} race/{a,b,c} list/f moved/f; do edit $f; cat "$L/new" > $f; done
        echo again >> saves/large; sed -i '$d' saves/large
        (cd saves; sed -i '1s/.*/mine/' renamed-over
         edit unlinked; rm unlinked; cat "$L/new" > unlinked
         for f in moved-aside backed-up; do edit $f; mv $f $f~; cat "$L/new" > $f; done; rm moved-aside~)
        printf 'A\\r\\nb\\r\\nc' > bytes/crlf; printf '0\\n2\\n3\\n' | iconv -t utf-16 > bytes/wide; printf 'A\\n\\0\\nc\\n' > bytes/binary
        (cd names; rm deleted spared; rmdir tree; mv renamed ours)
        (cd kinds; echo mine > file; mkdir dir{1,2}; echo mine | tee dir{1,2}/f > /dev/null; ln -s mine link; echo mine > $'odd\\n\\xff')
        rmdir again/d; mkdir again/d; echo mine > again/d/new; rmdir much
        insert db/mine mine; insert db/theirs mine
        """,
        INSERT
            + """
        for f in saves/* choose/* race/* list/f moved/f; do sed '30s/.*/theirs/' $f > "$L/new"; cat "$L/new" > $f; done
        sed -i '1s/.*/theirs/' overlap/*
        printf 'a\\r\\nb\\r\\nC' > bytes/crlf; printf '1\\n2\\n4\\n' | iconv -t utf-16 > bytes/wide; printf 'a\\n\\0\\nC\\n' > bytes/binary
        (cd names; echo theirs | tee deleted spared tree/f > /dev/null; mv renamed ../elsewhere)
        (cd kinds; mkdir file; echo theirs | tee file/f dir{1,2} $'odd\\n\\xff' > /dev/null; ln -s theirs link)
        echo theirs > again/d/f; echo theirs > much/0
        insert db/mine theirs; insert db/theirs theirs
        """);
  }

  @Test
  void separateEditsMergeHoweverTheFileWasSaved() {
    assertThat(site.sh("larder resolve saves --merge").lines())
        .hasSize(6)
        .allMatch(it -> it.contains(": merged"));
    assertThat(
            site.sh(
                """
                for f in %s; do seq 30 | sed '1s/.*/mine/; 30s/.*/theirs/' | cmp - saves/$f; done
                seq 400000 | sed '1s/.*/mine/; 30s/.*/theirs/' | cmp - saves/large
                diff -r saves "$E/saves"; diff -r saves "$B/saves"; ls saves | wc -l; larder resolve saves
                """
                    .formatted(SAVES)))
        .isEqualTo("6\nNo open conflicts.");
  }

  @Test
  void theChosenSideWinsInPlace() {
    assertThat(
            site.sh(
                    """
                cd choose; ln "$E/choose/a" "$E/choose/link"; cat "$B/choose/a" > /dev/null
                larder resolve a --mine > /dev/null; larder resolve b.conflict-* --theirs > /dev/null
                for at in . "$B/choose" "$E/choose"; do echo $(ls "$at") $(cd "$at"; grep -h '[a-z]' a link b); done
                """)
                .lines())
        .containsExactly(
            "a b link mine mine theirs", "a b link mine mine theirs", "a b link mine mine theirs");
    assertThat(site.losers("choose/a")).contains("theirs").doesNotContain("mine");
    assertThat(site.losers("choose/b")).contains("mine").doesNotContain("theirs");
  }

  @Test
  void overlapsChangeNothingUnlessAsked() {
    assertThat(
            site.sh(
                """
                cd overlap; cp -r . "$L/overlap"
                fails larder resolve a --merge; MERGETOOL=false fails larder resolve a --merge; MERGETOOL=true fails larder resolve a --merge
                diff -r . "$L/overlap"
                larder resolve a --merge --markers | cut -d';' -f1; head -6 a
                MERGETOOL='f() { head -qn1 "$1" "$2" "$3" > "$4"; }; f' larder resolve b --merge | cut -d';' -f1; cat b; ls
                """))
        .isEqualTo(
            """
            larder: overlap/a: the changes overlap in 1 place, so nothing was changed; add --markers, or set MERGETOOL
            larder: overlap/a: MERGETOOL exited with 1, so nothing was changed
            larder: overlap/a: MERGETOOL left markers, so nothing was changed
            overlap/a: merged, with 1 overlap between markers
            <<<<<<< mine
            mine
            =======
            theirs
            >>>>>>> theirs
            2
            overlap/b: merged
            mine
            1
            theirs
            a
            b""");
  }

  @Test
  void noEncodingIsDamaged() {
    assertThat(
            site.sh(
                """
                cd bytes; fails larder resolve . --markers
                printf 'A\\r\\nb\\r\\nC' | cmp - crlf; printf '0\\n2\\n4\\n' | iconv -t utf-16 | cmp - wide
                printf 'a\\n\\0\\nC\\n' | cmp - binary; printf 'A\\n\\0\\nc\\n' | cmp - binary.conflict-*
                larder resolve . --diff
                """))
        .contains(
            "bytes/binary: cannot be merged: it is not text",
            "Binary files theirs/bytes/binary and")
        .doesNotContain("unexpected");
  }

  @Test
  void deletionsAndRenamesThatGaveWayAreMadeOrDismissed() {
    assertThat(
            site.sh(
                """
                cd names; larder resolve spared --diff; fails larder resolve spared --merge | cut -d: -f1-3
                larder resolve spared --theirs; larder resolve . --mine > /dev/null
                grep -r . . | sort; diff -r . "$E/names"; test ! -e ../elsewhere; larder resolve .
                """))
        .endsWith(
            """
            -theirs
            larder: names/spared: cannot be merged
            names/spared: kept theirs
            ./ours:base
            ./spared:theirs
            No open conflicts.""");
  }

  @Test
  void aDeletionIsNotMadeAgainOverWhatThisMountHasPutThereSince() {
    assertThat(site.sh("larder resolve again --mine; cat again/d/*; larder resolve again"))
        .startsWith("again/d: dismissed: not deleted")
        .endsWith("\ntheirs\nmine\nNo open conflicts.");
  }

  @Test
  void losersThatWouldPushEachOtherOutOfHistoryAreKeptOnThisMachine() {
    assertThat(
            site.sh(
                """
                for n in $(seq 20); do head -c 1M /dev/urandom > "$E/much/$n"; done; cp -r "$E/much" "$L"
                larder resolve much --mine; test ! -e "$E/much"
                diff -r "$L/much" "$XDG_STATE_HOME"/larder/resolved/*/theirs/much
                """))
        .startsWith("much: kept mine; the server's history cannot keep what lost");
  }

  @Test
  void directoriesSymlinksAndOddNamesAreSettledToo() {
    assertThat(
            site.sh(
                """
                cd kinds; larder resolve dir2 --theirs > /dev/null; larder resolve file dir1 link odd*$'\\xff' --mine > /dev/null
                echo $(cat file dir1/f dir2 odd*; readlink link; ls -b); larder resolve .
                """))
        .isEqualTo(
            "mine mine theirs mine mine dir1 dir2 file link odd\\n\\377\nNo open conflicts.");
  }

  @Test
  void aDatabaseGoesWithItsJournalAndNotWhileItIsInUse() {
    assertThat(
            site.sh(
                """
                cd db; test -s mine.conflict-*-wal
                coproc sqlite3 "$E/db/mine"; echo 'select * from t;' >&${COPROC[1]}; read -r <&${COPROC[0]}
                fails larder resolve mine --mine; kill -9 $COPROC_PID; wait || true; test -s "$E/db/mine-wal"
                larder resolve mine --mine > /dev/null; larder resolve theirs --theirs > /dev/null
                ls | grep conflict || true
                for f in mine theirs; do sqlite3 $f 'pragma integrity_check' 'select * from t'; done
                """))
        .isEqualTo(
            "larder: db/mine: a program is using the database db/mine; end it first\nok\nmine\nok\ntheirs");
  }

  @Test
  void anEditThatArrivesMeanwhileStays() {
    String said =
        site.sh(
            """
            cd race; sed -i '1s/.*/clash/' "$E"/race/{a,b}
            tool() { MERGETOOL="$2; echo merged > \\$MERGED" fails larder resolve $1 --merge; }
            tool a 'echo late >> "$E/race/a"' | tee "$L/said"; tail -n1 a; head -n1 a.conflict-*
            kept=$(sed 's/.* is in //' "$L/said"); cat "$kept"; rm -r "${kept%/merged/a}"
            tool b "echo later >> $(echo b.conflict-*)" | tee "$L/said"; tail -n1 b.conflict-*
            kept=$(sed 's/.* is in //' "$L/said"); rm -rf "${kept%/merged/b}"
            exec 3>> c; echo unclosed >&3; fails larder resolve c --mine 3>&-; exec 3>&-; sync c; tail -n1 "$E/race/c"
            larder resolve . --json | grep -o '"id"' | wc -l; ls | wc -l
            """);
    assertThat(said)
        .containsSubsequence(
            "race/a has just been changed",
            "\nlate\nmine\nmerged\n",
            "has just been changed",
            "\nlater\n",
            "or is being written",
            "\nunclosed\n3\n6");
  }

  @Test
  void aDirectoryThatHasMovedIsFollowed() {
    assertThat(
            site.sh("mv \"$B/moved\" \"$B/arrived\"; larder resolve arrived/f --merge; ls arrived"))
        .startsWith("arrived/f: merged")
        .endsWith("\nf");
  }

  @Test
  void listingAndComparingChangeNothing() {
    assertThat(site.sh("larder resolve"))
        .containsPattern("/a/list/f +20.*Z +mine is list/f.conflict-");
    assertThat(site.sh("larder resolve list --json"))
        .contains(
            "\"kind\":\"copy\",\"path\":\"list/f\",\"copy\":\"list/f.conflict-",
            "\"in_place\":\"theirs\",\"has_base\":true");
    assertThat(site.sh("larder resolve list/f --diff"))
        .startsWith("--- theirs/list/f\n+++ mine/list/f\n@@ -1,4 +1,4 @@\n-1\n+mine\n")
        .endsWith("-theirs\n+30");
    for (String wrong :
        List.of("--mine", "list --mine --theirs", "list/absent --mine", "/ --mine")) {
      assertThat(site.sh("larder resolve " + wrong + " 2> /dev/null || echo $?"))
          .as(wrong)
          .isEqualTo("2");
    }
  }
}
