package dev.larder.it.bench;

import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Reading what is cached and under a lease, where only the way through the kernel counts. */
final class CachedWorkload {
  static final List<Contender> CONTENDERS =
      List.of(Contender.LARDER, Contender.BINDFS, Contender.LOCAL);

  /**
   * @param goal as a multiple of the local disk's time
   * @param script prints the seconds that it took
   */
  private record Work(String title, double goal, String script) {}

  private static final int WARM_UPS = 2;
  private static final int REPEATS = 5;
  private static final int TREE_WIDTH = 30;
  private static final int REPOSITORY_FILES = 7000;

  /** No work uses another's names, so each finds them as the rest has left them. */
  private static final List<Work> WORKS =
      List.of(
          new Work(
              "20,000 lookups of 2,000 absent names",
              2,
              calls("os.access(path, os.F_OK)", "f'include/{n % 20}/absent{n}.h'")),
          new Work(
              "20,000 `readlink`s of 2,000 links", 2, calls("os.readlink(path)", "f'links/{n}'")),
          new Work("`find` over 4,500 files in 930 directories", 1.5, command("find found")),
          new Work("`git status` of 7,000 files", 1.5, command("git -C repository status")),
          new Work(
              "`grep -r` of 4,500 files", 4, command("grep -rc needle searched || [ $? = 1 ]")));

  private CachedWorkload() {}

  static void run(Trials trials) throws IOException {
    fill(trials.bed);
    List<Row> warm = new ArrayList<>();
    List<Row> rested = new ArrayList<>();
    for (Work work : WORKS) {
      warm.add(trials.row(work.title + ", cached", Unit.SECONDS, Target.nearLocal(work.goal)));
    }
    for (Work work : WORKS) {
      rested.add(trials.row(work.title + ", after a rest", Unit.SECONDS, Target.NONE));
    }
    // The mounts stay, so that one rest serves them all.
    List<Client> clients = new ArrayList<>();
    trials.once(
        contender -> true,
        (contender, run) -> {
          Client client = trials.bed.mount(contender, Link.LOOPBACK);
          clients.add(client);
          for (int index = 0; index < WORKS.size(); index++) {
            List<Double> times = time(client, WORKS.get(index), WARM_UPS + REPEATS);
            Row row = warm.get(index);
            times.stream().skip(WARM_UPS).forEach(seconds -> row.add(contender, seconds));
          }
        });
    for (int run = 0; run < trials.plan.runs(); run++) {
      trials.bed.shell.ok("sleep " + trials.plan.rest().toSeconds());
      trials.once(
          contender -> true,
          (contender, unused) -> {
            Client client =
                clients.stream()
                    .filter(each -> each.contender == contender)
                    .findAny()
                    .orElseThrow();
            for (int index = 0; index < WORKS.size(); index++) {
              rested.get(index).add(contender, time(client, WORKS.get(index), 1).get(0));
            }
          });
    }
    clients.forEach(Client::close);
  }

  private static void fill(Testbed bed) throws IOException {
    Shapes.fiveToADirectory(bed.export.resolve("found"), TREE_WIDTH);
    Shapes.fiveToADirectory(bed.export.resolve("searched"), TREE_WIDTH);
    Shapes.packages(bed.export.resolve("repository"), REPOSITORY_FILES);
    bed.shell.ok(
        """
        cd "$EXPORT"; mkdir -p links include/{0..19}
        /usr/bin/python3 -c 'import os; [os.symlink(f"../target{n}", f"links/{n}") for n in range(2000)]'
        cd repository; git init -q; git config gc.auto 0; git config core.compression 0
        # git reads a file again if it is no older than the index.
        sleep 1; git add .; git -c user.name=b -c user.email=b@example.com commit -qm all
        """);
  }

  private static List<Double> time(Client client, Work work, int times) {
    Shell shell = client.shell;
    return shell
        .ok("cd \"$DIR\"; for _ in {1..%d}; do\n%s\ndone".formatted(times, work.script))
        .lines()
        .map(Double::valueOf)
        .toList();
  }

  private static String command(String command) {
    return """
        start=${EPOCHREALTIME/.}; { %s; } > "$LOCAL/output"
        echo $((${EPOCHREALTIME/.} - start))e-6"""
        .formatted(command);
  }

  private static String calls(String call, String path) {
    return """
        /usr/bin/python3 -I -S -c "
        import os, time
        paths = [%s for n in range(2000)] * 10
        start = time.perf_counter()
        for path in paths: %s
        print(time.perf_counter() - start)
        "\
        """
        .formatted(path, call);
  }
}
