package dev.larder.server.archive;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.server.export.Item;
import dev.larder.server.store.TestStore;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class RestorePlanTest {
  private static final HistoryLimits LIMITS = new HistoryLimits(true, Duration.ofDays(1), 400_000);

  @TempDir Path scratch;

  @Test
  void aLaterJournalGoesAsSoonAsItsDatabaseIsBack() throws IOException {
    Path stateDir = scratch.resolve("history");
    try (TestStore server = new TestStore(scratch);
        StateDir state = new StateDir(stateDir, false);
        ArchiveStore store = new ArchiveStore(stateDir, false, LIMITS)) {
      Files.writeString(server.directory.resolve("db"), "SQLite format 3\0");
      Files.writeString(server.directory.resolve("other"), "text");
      long time = store.now();
      Archive archive = new Archive(store, server.export);
      Item root = server.item("");
      for (String name : List.of("db", "other")) {
        archive.removing(root, server.item(name), () -> At.remove(root.fd(), Name.of(name), false));
      }
      for (Name name : List.of(Name.of("db-wal"), Name.of("later"))) {
        archive.making(root, name, Mode.FILE, () -> At.mknod(root.fd(), name, Mode.FILE | 0644, 0));
      }

      assertThat(stepsBackTo(time, store, server, state.spills()))
          .startsWith("WRITE /db", "REMOVE /db-wal", "WRITE /other", "REMOVE /later");
    }
  }

  private static List<String> stepsBackTo(
      long time, ArchiveStore store, TestStore server, Spills spills) {
    try (LiveTree live = new LiveTree(server.export, "", id -> {})) {
      Rewind rewind = new Rewind(store, live);
      rewind.to(time, "", rewind.events(), (event, version) -> {});
      RestorePlan plan =
          new RestorePlan(
              rewind,
              time,
              false,
              (content, size) ->
                  new PastReader(content, size, spills, it -> PastReader.open(server.export, it)));
      plan.add("", "", true);
      return plan.steps().stream().map(step -> step.action() + " " + step.path()).toList();
    }
  }
}
