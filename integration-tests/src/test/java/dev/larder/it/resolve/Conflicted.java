package dev.larder.it.resolve;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Shell;
import java.time.Duration;

/** A site whose mount A works offline for a while, so that its changes meet others. */
record Conflicted(Site site) {
  static final Launch OFFLINE = Launch.with("--when-offline", "write");

  /** A long lease keeps a loaded machine from making conflicts of its own. */
  static final Launch SERVER = Launch.DEFAULT.andLease(Duration.ofSeconds(30));

  private static final String PRELUDE =
      """
      export LC_ALL=C
      unset MERGETOOL
      fails() { if "$@" 2>&1; then echo "unexpected success"; fi; }
      """;

  /** Runs a script in mount A. */
  String sh(String script) {
    return site.shell().ok(PRELUDE + "cd \"$A\"\n" + script);
  }

  /**
   * Runs {@code before} and {@code theirs} in the export, and {@code mine} in mount A while it is
   * offline.
   */
  String diverge(String before, String mine, String theirs) {
    sh("cd \"$E\"\n" + before + "\nlarder pin \"$A\"");
    leave();
    sh(mine + "\ncd \"$E\"\n" + theirs);
    // The bases must outlast this.
    site.a().unmount();
    site.link().heal();
    site.a().start();
    comeBack();
    return sh("larder sync .");
  }

  void leave() {
    site.link().refuse();
    Site.soon().until(() -> sh("fails mkfifo probe; rm -f probe").contains("Host is down"));
  }

  void comeBack() {
    site.link().heal();
    Site.soon().until(() -> site.a().status().connected());
  }

  /** The content of each version in a path's history that has lost a conflict. */
  String losers(String path) {
    return sh(
        """
        larder history %s --json | %s -c 'import json, sys
        print(*(it["id"] for it in json.load(sys.stdin) if it["change"] == "lost_conflict"))' > "$L/ids"
        for id in $(cat "$L/ids"); do larder history --show $id; done
        """
            .formatted(path, Shell.PYTHON));
  }
}
