package dev.larder.it.traffic;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.bench.EverydayWork;
import dev.larder.it.bench.EverydayWork.Step;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.it.harness.Shell;
import java.nio.file.Path;
import java.util.EnumMap;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The requests that everyday work takes with --write-back, until the server has each step. */
class EverydayTrafficIT {
  @RegisterExtension final Rig rig = new Rig();

  /** About 150 headers, 20 edits, 13 sources, 20 saves and appends, 10 commits and 40 queries. */
  private static final int SHRINK = 5;

  private static final long UNTAR_REQUESTS = 50;
  private static final long COMMIT_REQUESTS = 100;
  private static final long EDIT_REQUESTS = 30;
  private static final long BUILD_REQUESTS = 80;
  private static final long SAVE_REQUESTS = 20;
  private static final long SQLITE_COMMIT_REQUESTS = 60;
  private static final long SQLITE_QUERY_REQUESTS = 10;
  private static final long REMOVE_REQUESTS = 60;

  @Test
  void eachStepTakesFewRequestsAndTheServerGetsAll() {
    EverydayWork work = new EverydayWork(rig.shell(), rig.dir("input"), SHRINK);
    Path onServer = rig.dir("server-export/work");
    Server server = rig.serve("server");
    Mount mount = rig.mount("a", server, "--write-back");
    Shell shell = work.in(mount.path("work"));

    Map<Step, Long> requests = new EnumMap<>(Step.class);
    for (Step step : Step.values()) {
      requests.put(step, requestsOf(step, shell, mount));
    }
    // Whenever a busy machine pauses SQLite, a further batch leaves. The least count is Larder's.
    for (int again = 0;
        again < 3 && requests.get(Step.SQLITE_COMMITS) > SQLITE_COMMIT_REQUESTS;
        again++) {
      Shell fresh = work.in(mount.path("again" + again));
      fresh.ok("mkdir \"$DIR\"; larder sync \"$DIR\"");
      requests.merge(Step.SQLITE_COMMITS, requestsOf(Step.SQLITE_COMMITS, fresh, mount), Math::min);
    }
    // The bounds leave room above these: on a slower machine a step takes more batches.
    System.out.println("Requests: " + requests);

    assertThat(work.list(onServer)).contains("project/program").isEqualTo(work.outcome());
    assertThat(requests)
        .allSatisfy(
            (step, count) -> assertThat(count).as("%s", step).isLessThanOrEqualTo(bound(step)));
  }

  private static long requestsOf(Step step, Shell shell, Mount mount) {
    long before = mount.status().requests();
    shell.ok(step.script() + "\nlarder sync \"$DIR\"");
    return mount.status().requests() - before;
  }

  private static long bound(Step step) {
    return switch (step) {
      case UNTAR -> UNTAR_REQUESTS;
      case COMMIT -> COMMIT_REQUESTS;
      case EDIT -> EDIT_REQUESTS;
      case BUILD -> BUILD_REQUESTS;
      case SAVE -> SAVE_REQUESTS;
      case SQLITE_COMMITS -> SQLITE_COMMIT_REQUESTS;
      case SQLITE_QUERIES -> SQLITE_QUERY_REQUESTS;
      case REMOVE -> REMOVE_REQUESTS;
    };
  }
}
