package dev.larder.it.resolve;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Settles what the server keeps when two closes meet, in the default mode. */
class KeptVersionsIT {
  @RegisterExtension static final Rig RIG = new Rig();

  /** A's close replaces B's version unseen. */
  private static final String MEET =
      """
      meet() {
        seq 30 > $1; cat $1 > /dev/null; exec 3> $1
        seq 30 | sed '30s/.*/from b/' > "$B/$1"; seq 30 | sed '1s/.*/from a/' >&3; exec 3>&-
      }
      """;

  private static Conflicted site;

  @BeforeAll
  static void start() {
    site = new Conflicted(Site.of(RIG, RIG.serve("server", Conflicted.SERVER), Launch.DEFAULT));
  }

  @Test
  void mineIsEachMountsOwnVersion() {
    assertThat(
            site.sh(
                MEET
                    + """
                mkdir own; for f in a b c; do meet own/$f; done
                larder resolve own/a | grep -o 'theirs is kept'
                { larder resolve own/a --mine; larder resolve "$B/own/b" --mine; larder resolve own/c --theirs; } > /dev/null
                grep from own/*; diff -r own "$B/own"; larder resolve own
                """))
        .isEqualTo("theirs is kept\nown/a:from a\nown/b:from b\nown/c:from b\nNo open conflicts.");
    assertThat(site.losers("own/a")).contains("from b").doesNotContain("from a");
  }

  @Test
  void theMountThatLostCanMergeToo() {
    assertThat(
            site.sh(
                MEET + "meet merged; larder resolve \"$B/merged\" --merge; grep -n from merged"))
        .isEqualTo("merged: merged; what lost is in 'larder history'\n1:from a\n30:from b");
  }

  @Test
  void whatWasWrittenToADeletedFileComesBackWithItsDirectory() {
    assertThat(
            site.sh(
                """
                mkdir gone; echo old > gone/f; exec 3> gone/f; rm -r "$B/gone"; echo written >&3; exec 3>&-
                larder resolve gone --mine; cat gone/f "$E/gone/f"
                """))
        .isEqualTo("gone/f: kept mine\nwritten\nwritten");
  }
}
