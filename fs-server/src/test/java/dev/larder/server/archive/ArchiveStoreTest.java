package dev.larder.server.archive;

import static java.nio.file.StandardOpenOption.APPEND;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Held;
import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.sys.Disk;
import dev.larder.server.support.Siblings;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ArchiveStoreTest {
  private static final HistoryLimits SMALL = new HistoryLimits(true, Duration.ofDays(1), 400_000);

  @TempDir Path state;

  @Test
  void aLogThatOutgrowsItsShareForgetsTheChurnAndSaysSo() {
    try (ArchiveStore store = new ArchiveStore(state, false, SMALL)) {
      add(store, "/src/main.c");
      for (int n = 0; n < 2000; n++) {
        add(store, "/deps/" + n);
      }
      store.maintain();

      assertThat(store.usedBytes()).isLessThan(SMALL.bytes() / 4);
      assertThat(pathsOf(store, Event.Kind.REMOVED)).contains("/src/main.c");
      assertThat(pathsOf(store, Event.Kind.GAP)).containsExactly("/deps");
    }
  }

  @Test
  void aTornLogLosesOnlyItsEnd() throws IOException {
    try (ArchiveStore store = new ArchiveStore(state, false, SMALL)) {
      add(store, "/before");
    }
    Path archive = state.resolve("archive/1");
    String log = Disk.list(archive).stream().filter(it -> it.endsWith(".log")).findAny().get();
    Files.write(archive.resolve(log), new byte[] {0, 0, 0, 99, 1, 2, 3, 4, 5}, APPEND);
    try (ArchiveStore store = new ArchiveStore(state, false, SMALL)) {
      add(store, "/after");
      assertThat(pathsOf(store, Event.Kind.REMOVED)).containsExactly("/before", "/after");
    }
  }

  @Test
  void serversOnSharedStorageGoOnAfterEachOthersRewrites() {
    try (ArchiveStore one = new ArchiveStore(state, true, SMALL);
        ArchiveStore other = new ArchiveStore(state, true, SMALL)) {
      add(one, "/kept");
      add(one, "/secret");
      other.purge("/secret");
      add(one, "/later");
      assertThat(pathsOf(other, Event.Kind.REMOVED)).containsExactly("/kept", "/later");
    }
  }

  @Test
  void aTimeWithoutHistoryLeavesAGap() {
    try (ArchiveStore store = new ArchiveStore(state, false, null)) {
      store.configure("/scratch", Optional.of(false), 0, 0);
    }
    try (ArchiveStore store = new ArchiveStore(state, false, null)) {
      assertThat(store.isOn("/scratch/f")).isFalse();
      assertThat(store.isOn("/scratchy")).isTrue();
      store.configure("/scratch", Optional.of(true), 0, 0);
      assertThat(pathsOf(store, Event.Kind.GAP)).containsExactly("/scratch");
    }
  }

  @Test
  void aPurgeReachesAStoppedSiblingAndNamesARunningOne() throws IOException {
    Path sibling = state.resolve("other");
    SiblingArchives archives = new SiblingArchives(new Siblings(state.resolve("own")));
    Path saved;
    try (Held running = new StateDir(sibling, false);
        ArchiveStore store = new ArchiveStore(sibling, false, SMALL)) {
      Event event =
          Event.of(store.now(), Event.Kind.REMOVED, "", "/secret").savedAs(Event.Saved.FILE);
      store.append(List.of(event));
      saved = Files.writeString(store.files.pathOf(event), "hunter2");
      assertThat(archives.purge("/another")).isZero();
      assertThatThrownBy(() -> archives.purge("/secret")).hasMessageContaining("another machine");
    }
    assertThat(archives.purge("/secret")).isOne();
    assertThat(saved).doesNotExist();
  }

  private static void add(ArchiveStore store, String path) {
    store.append(List.of(Event.of(store.now(), Event.Kind.REMOVED, "someone", path)));
  }

  private static List<String> pathsOf(ArchiveStore store, Event.Kind kind) {
    return store.events().stream().filter(it -> it.kind() == kind).map(Event::path).toList();
  }
}
