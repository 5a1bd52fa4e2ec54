package dev.larder.server.store;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.export.SpillPlaces;
import dev.larder.server.stage.StageHost;
import dev.larder.server.stage.Staging;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What becomes of spilled files when servers stop and directories move. The home is a tmpfs. */
class SpillLifeTest {
  private static final Request.Op OP = new Request.Op(7, 1);
  private static final byte[] BYTES = "staged".getBytes(UTF_8);

  @TempDir Path scratch;
  private Path home;
  private Path state;
  private Path top;
  private TestStore store;

  @BeforeEach
  void start() throws IOException {
    home = Files.createTempDirectory(Path.of("/dev/shm"), "larder-home");
    state = home.resolve("one");
    store = serverOn(state);
    top = Files.createDirectories(store.directory.resolve("top"));
  }

  @AfterEach
  void stop() {
    store.close();
    Disk.delete(home);
  }

  @Test
  void anOlderServerRefusesTheStateUntilTheOldBytesAreBack() throws IOException {
    long id = store.state.id();
    tear();
    assertThatThrownBy(() -> olderReader(state).read()).hasMessageContaining("newer Larder");
    assertThat(StateDir.idOf(state)).hasValue(id);
    restart();
    store.inodeLocks.recoverAll();
    assertThat(top.resolve("f")).hasContent("old content");
    assertThat(olderReader(state).read()).hasValue(id);
  }

  @Test
  void theRefusalGoesWithARecordToTheSiblingThatTakesIt() throws IOException {
    tear();
    Path spill = top.resolve(Disk.list(state.resolve("spills")).get(0));
    Files.move(spill, scratch.resolve("away"));
    moveToSibling();
    assertThatThrownBy(() -> olderReader(home.resolve("two")).read())
        .hasMessageContaining("newer Larder");
    assertThat(olderReader(state).read()).isPresent();

    Files.move(scratch.resolve("away"), spill);
    store.inodeLocks.recoverAll();
    assertThat(top.resolve("f")).hasContent("old content");
    assertThat(Disk.list(top)).containsExactly("f");
    assertThat(olderReader(home.resolve("two")).read()).isPresent();
  }

  @Test
  void aSiblingDeletesOnlySpillsAndNoOnlyCopy() throws IOException {
    stage(1, false, true);
    stage(2, true, true);
    stage(3, true, false);
    stage(4, false, false);
    Files.createDirectories(state.resolve("history/5"));
    Files.writeString(state.resolve("history/5/1-2"), "old bytes");
    spill(state.resolve("history/5/2-3"));
    moveToSibling();
    assertThat(Disk.list(top)).hasSize(1);
    assertThat(Disk.list(state.resolve("history/5"))).containsExactly("1-2");
    restart();
    for (long session = 2; session <= 4; session++) {
      assertThat(staged(session)).isEqualTo(BYTES);
    }
  }

  @Test
  void anOnlyCopyGoesOnceItsServerHasBeenAwayForOverAnHour() throws IOException {
    stage(2, true, true);
    moveToSibling();
    assertThat(Disk.list(top)).hasSize(1);
    letTwoHoursPass();
    restart();
    moveToSibling();
    assertThat(Disk.list(top)).hasSize(1);
    letTwoHoursPass();
    moveToSibling();
    assertThat(top).isEmptyDirectory();
  }

  @Test
  void aSiblingsSpillIsHiddenButABatchsNewFileIsNot() throws IOException {
    spill(state.resolve("record"));
    Name spill = Name.of(Disk.list(top).get(0));
    Files.createFile(top.resolve(".larder-7-1"));
    try (TestStore other = serverOn(home.resolve("two"));
        Item hidden = other.export.child(other.item("top"), spill)) {
      assertThat(hidden).isNull();
      assertThat(other.item("top/.larder-7-1").isFile()).isTrue();
    }
  }

  @Test
  void anOldVersionIsReadAfterItsDirectoryHasMoved() throws IOException {
    Item item = store.write("top/f", "old content");
    var version = store.versions.of(item.id(), item.stat());
    try (Snapshot snapshot = new Snapshot(item, item.stat(), version, store.history, false)) {
      overwriteWithoutRoom(item);
      long stamp = Versions.stamp(item.id(), item.fd().stat());
      store.history.keep(item.id(), version.stamp(), stamp, store.intents.fileOf(item.id()));
      store.intents.end(item.id());
      Files.move(top, top.resolveSibling("moved"));
      assertThat(snapshot.read(0)).asString(UTF_8).isEqualTo("old content");
    }
  }

  @Test
  void aStageIsFoundAfterAMoveAndARestart() throws IOException {
    stage(2, true, true);
    Files.move(top, top.resolveSibling("moved"));
    restart();
    assertThat(staged(2)).isEqualTo(BYTES);
  }

  @Test
  void aSpillIsDeletedAfterAMoveAndARestartThoughAnotherDirectoryHasTheName() throws IOException {
    spill(state.resolve("record"));
    Path moved = Files.move(top, top.resolveSibling("moved"));
    Files.createDirectory(top);
    restart();
    Files.delete(state.resolve("record"));
    store.state.spills().sweep();
    assertThat(moved).isEmptyDirectory();
    assertThat(state.resolve("spills")).isEmptyDirectory();
  }

  @Test
  void aSpillIsRememberedWhileItsDirectoryIsAway() throws IOException {
    spill(state.resolve("record"));
    Path away = Files.move(top, scratch.resolve("away"));
    restart();
    Files.delete(state.resolve("record"));
    store.state.spills().sweep();
    assertThat(olderReader(state).read()).isPresent();
    Files.move(away, top);
    store.state.spills().sweep();
    assertThat(top).isEmptyDirectory();
  }

  @Test
  void oneSpillThatCannotBeDeletedDoesNotKeepTheOthers() throws IOException {
    for (String record : List.of("a", "b", "c")) {
      spill(state.resolve(record));
      Files.delete(state.resolve(record));
    }
    String first = Disk.list(state.resolve("spills")).get(0);
    Files.delete(top.resolve(first));
    Files.createDirectory(top.resolve(first));
    store.state.spills().sweep();
    assertThat(Disk.list(top)).containsExactly(first);
    assertThat(Disk.list(state.resolve("spills"))).containsExactly(first);
  }

  /** How a server that knows no spills reads the state's format when it starts. */
  private static FormatFile olderReader(Path directory) {
    return new FormatFile(directory, "state", 1);
  }

  private void letTwoHoursPass() throws IOException {
    for (String name : Disk.list(state)) {
      Files.setLastModifiedTime(
          state.resolve(name), FileTime.from(Instant.now().minus(Duration.ofHours(2))));
    }
  }

  private void tear() throws IOException {
    overwriteWithoutRoom(store.write("top/f", "old content"));
  }

  private void overwriteWithoutRoom(Item item) throws IOException {
    Files.createSymbolicLink(
        state.resolve("journal/" + Disk.nameOf(item.id()) + Disk.PARTIAL), Path.of("/dev/full"));
    try (Held scope = seeFromTop()) {
      store.overwrite(OP, item, item.id(), 0, "new");
    }
  }

  private void spill(Path record) {
    try (Held scope = seeFromTop();
        Fd file =
            store.state.spills().create(record, new byte[0], List.of(store.item("top").path()))) {
      assertThat(file).isNotNull().satisfies(made -> made.write(0, BYTES));
    }
  }

  private void stage(long session, boolean onlyCopy, boolean spilled) {
    try (Staging staging = staging()) {
      staging.write(
          session,
          new Request.Stage(1, List.of(new Request.Extent(0, BYTES)), false, onlyCopy),
          List::of);
    }
    if (spilled) {
      spill(state.resolve("staging/" + session + "/1.moved"));
      Disk.delete(state.resolve("staging/" + session + "/1"));
    }
  }

  private byte[] staged(long session) {
    try (Staging staging = staging()) {
      return staging.read(session, new Request.ReadStage(1, 0, BYTES.length));
    }
  }

  private Staging staging() {
    return new Staging(
        store.state, new DescriptorBudget(10_000), store.clock, new StageHost("boot", false));
  }

  private Held seeFromTop() {
    Item root = store.item("top");
    return store.export.seeFrom(new MountRoot(root.id(), root.fd(), root.path(), RemotePath.ROOT));
  }

  private TestStore serverOn(Path directory) {
    TestStore server = new TestStore(scratch, directory.toString());
    server.state.spills().allow(new SpillPlaces(server.export));
    server.export.hideSpills();
    return server;
  }

  private void restart() {
    store.close();
    store = serverOn(state);
  }

  private void moveToSibling() {
    store.close();
    store = serverOn(home.resolve("two"));
    new SiblingWork(
            store.state,
            store.export,
            store.intents,
            store.receipts,
            store.conflicts,
            store.inodeLocks)
        .takeUp(state, Set.of(), any -> true);
    store.state.spills().sweep();
  }
}
