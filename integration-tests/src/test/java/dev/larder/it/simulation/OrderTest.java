package dev.larder.it.simulation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.Writing;
import java.nio.file.Path;
import java.nio.file.StandardWatchEventKinds;
import java.nio.file.WatchKey;
import java.nio.file.WatchService;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The order in which changes reach the export. */
class OrderTest {
  @Test
  void aNewMountsFirstChangesArriveAsTheyHappened(@TempDir Path root) throws Exception {
    try (World world = new World(root.toRealPath(), Writing.BACK);
        WatchService watcher = root.getFileSystem().newWatchService()) {
      world.export.root().register(watcher, StandardWatchEventKinds.ENTRY_CREATE);
      Machine machine = world.machines.get(0);
      machine.program().perform(new Call(Call.Kind.CREATE, "first", Pieces.label(1, 10)));
      machine.program().driver().mkdir("second");
      machine.program().perform(new Call(Call.Kind.REPLACE, "first", Pieces.label(2, 10)));
      machine.sync();
      List<String> made = new ArrayList<>();
      while (!made.containsAll(List.of("first", "second"))) {
        WatchKey key = Objects.requireNonNull(watcher.poll(30, TimeUnit.SECONDS));
        key.pollEvents().forEach(event -> made.add(event.context().toString()));
        key.reset();
      }
      assertThat(made).containsSubsequence("first", "second");
    }
  }
}
