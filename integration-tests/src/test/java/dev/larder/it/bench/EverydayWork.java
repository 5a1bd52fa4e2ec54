package dev.larder.it.bench;

import dev.larder.it.harness.Shell;
import java.nio.file.Path;

/** A programmer's everyday steps, for the benchmark and for the test that counts their requests. */
public final class EverydayWork {
  /** Each needs those before it. A script runs in the directory DIR, and prints nothing. */
  public enum Step {
    UNTAR("Untar `include/linux`", "mkdir repo; tar -C repo -xf \"$INPUT/headers.tar\""),
    COMMIT(
        "`git init`, `add`, `commit` of it",
        "cd repo; git init -q -b main; git add .; git commit -q -m headers"),
    EDIT(
        "`sed -i` on 100 files, `git checkout .`",
        "cd repo; xargs -a \"$INPUT/edited\" sed -i '1i /* edited */'; git checkout -q ."),
    BUILD(
        "`git clone` of 62 files, `make -j4`",
        "git clone -q \"file://$INPUT/project\" project; make -s -j4 -C project"),
    SAVE(
        "100 saves and 100 appends from a shell",
        """
        for ((n = 1; n <= SAVES; n++)); do echo "version $n" > notes; done
        for ((n = 1; n <= SAVES; n++)); do echo "line $n" >> log; done"""),
    SQLITE_COMMITS("SQLite, 50 commits", "sqlite3 -bail data.db < \"$INPUT/commits.sql\""),
    SQLITE_QUERIES(
        "SQLite, 200 queries",
        "sqlite3 -bail data.db < \"$INPUT/queries.sql\" | cmp - \"$INPUT/answers\""),
    REMOVE("`chmod -R`, `rm -rf` of the repository", "chmod -R go-rwx repo; rm -rf repo");

    final String title;
    private final String commands;

    Step(String title, String commands) {
      this.title = title;
      this.commands = commands;
    }

    public String script() {
      return "cd \"$DIR\"\n" + commands;
    }
  }

  private static final String PREPARE =
      """
      cd "$INPUT"
      part() { echo $((($1 + SHRINK - 1) / SHRINK)); }
      (cd /usr/include; find linux -type f | sort) | awk "(NR - 1) % $SHRINK == 0" > headers
      if ((SHRINK == 1)); then
        tar -C /usr/include -cf headers.tar linux
      else
        tar -C /usr/include -cf headers.tar -T "$INPUT/headers"
      fi
      head -n "$(part 100)" headers > edited

      commits=$(part 50)
      echo 'CREATE TABLE item (id INTEGER PRIMARY KEY, name TEXT);' > commits.sql
      for n in $(seq "$commits"); do echo "INSERT INTO item VALUES ($n, 'item $n');"; done >> commits.sql
      for n in $(seq "$(part 200)"); do
        echo "SELECT name FROM item WHERE id = $((n % commits + 1));" >> queries.sql
        echo "item $((n % commits + 1))" >> answers
      done

      git init -q -b main project
      cd project
      echo '#define FACTOR 3' > common.h
      echo 'int main(void) { return 0; }' > main.c
      for n in $(seq "$(part 59)"); do
        printf '#include "common.h"\\nint f%d(int x) { return FACTOR * x + %d; }\\n' $n $n > f$n.c
      done
      printf 'program: $(patsubst %%.c,%%.o,$(sort $(wildcard *.c)))\\n\\t$(CC) -o $@ $^\\n' > Makefile
      git add .
      git commit -q -m project
      """;

  /** Git's own files hold inode numbers and times, so only their names count. */
  private static final String LIST =
      """
      cd "$DIR"
      { find . -type f -path '*/.git/*'; find . -type f ! -path '*/.git/*' -exec cksum {} +; } | sort
      """;

  private final Shell shell;
  private final String outcome;

  /**
   * Makes the inputs in the empty directory {@code scratch}, and does the work there once to learn
   * its outcome.
   *
   * @param shrink divides every number of files and repetitions; 1 for the benchmark's size
   */
  public EverydayWork(Shell base, Path scratch, int shrink) {
    Shell configured =
        base.with("INPUT", scratch)
            .with("SHRINK", shrink)
            .with("SAVES", (100 + shrink - 1) / shrink)
            .with("LC_ALL", "C")
            .with("GIT_CONFIG_GLOBAL", "/dev/null")
            .with("GIT_CONFIG_NOSYSTEM", 1);
    for (String role : new String[] {"AUTHOR", "COMMITTER"}) {
      configured =
          configured
              .with("GIT_" + role + "_NAME", "Bench")
              .with("GIT_" + role + "_EMAIL", "bench@example.org")
              .with("GIT_" + role + "_DATE", "2020-01-01T00:00:00Z");
    }
    shell = configured;
    shell.ok(PREPARE + "mkdir \"$INPUT/reference\"");
    Shell reference = shell.with("DIR", scratch.resolve("reference"));
    for (Step step : Step.values()) {
      reference.ok(step.script());
    }
    outcome = reference.ok(LIST);
  }

  /** The shell for the steps' scripts. The directory is empty before the first. */
  public Shell in(Path directory) {
    return shell.with("DIR", directory);
  }

  /** The {@link #list} of a directory in which all steps have run. */
  public String outcome() {
    return outcome;
  }

  /** A line for each file. It may be incomplete while the directory changes. */
  public String list(Path directory) {
    return in(directory).run(LIST).stdout().stripTrailing();
  }
}
