package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import dev.larder.server.export.SpillPlaces;
import dev.larder.server.support.MountRoot;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The state is on another filesystem than the export, and has no room for the undo record. */
class SpilledUndoTest {
  private static final Request.Op OP = new Request.Op(7, 1);

  @TempDir Path scratch;
  private Path state;
  private TestStore store;
  private Item item;
  private Path top;

  @BeforeEach
  void tear() throws IOException {
    state = Files.createTempDirectory(Path.of("/dev/shm"), "larder-state");
    start();
    top = Files.createDirectories(store.directory.resolve("top"));
    item = store.write("top/f", "old content");
    Files.createSymbolicLink(
        state.resolve("journal/" + Disk.nameOf(item.id()) + Disk.PARTIAL), Path.of("/dev/full"));
    try (Held scope = store.export.seeFrom(rootAt("top"))) {
      store.overwrite(OP, item, item.id(), 0, "new");
    }
    assertThat(Disk.list(top)).hasSize(2);
  }

  @AfterEach
  void stop() {
    store.close();
    Disk.delete(state);
  }

  @Test
  void aCrashIsUndoneAndLeavesNothing() {
    restart();
    assertThat(top.resolve("f")).hasContent("old content");
    assertThat(Disk.list(top)).containsExactly("f");
    assertThat(state.resolve("spills")).isEmptyDirectory();
  }

  @Test
  void aCommittedPublishStaysAndLeavesNothing() {
    store.receipts.write(OP, Reply.Outcome.APPLIED, item.id(), 1, true);
    restart();
    assertThat(top.resolve("f")).hasContent("new content");
    assertThat(Disk.list(top)).containsExactly("f");
  }

  @Test
  void theOldBytesAreFoundInADirectoryThatHasMoved() throws IOException {
    Path moved = Files.move(top, top.resolveSibling("moved"));
    restart();
    assertThat(moved.resolve("f")).hasContent("old content");
    assertThat(Disk.list(moved)).containsExactly("f");
  }

  @Test
  void aLinkInThePlaceOfTheOldBytesIsNotReadAndTheFileIsWithheld() throws IOException {
    Path spill =
        top.resolve(
            Disk.list(top).stream().filter(name -> !name.equals("f")).findFirst().orElseThrow());
    Path away = Files.move(spill, scratch.resolve("away"));
    Files.createSymbolicLink(spill, away);
    restart();
    assertThatThrownBy(() -> store.inodeLocks.read(item.id())).hasMessageContaining("old bytes");

    Files.delete(spill);
    Files.move(away, spill);
    store.inodeLocks.recoverAll();
    assertThat(top.resolve("f")).hasContent("old content");
  }

  private MountRoot rootAt(String path) {
    Item directory = store.item(path);
    return new MountRoot(directory.id(), directory.fd(), directory.path(), RemotePath.ROOT);
  }

  private void start() {
    store = new TestStore(scratch, state.toString());
    store.state.spills().allow(new SpillPlaces(store.export));
  }

  private void restart() {
    store.close();
    start();
    store.inodeLocks.recoverAll();
    store.state.spills().sweep();
  }
}
