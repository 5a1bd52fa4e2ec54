package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SnapshotTest {
  private TestStore store;
  private Item item;
  private Snapshot snapshot;

  @BeforeEach
  void start(@TempDir Path scratch) {
    store = new TestStore(scratch);
    item = store.write("f", "a".repeat(Blocks.SIZE) + "0123456789");
    snapshot =
        new Snapshot(
            item, item.stat(), store.versions.of(item.id(), item.stat()), store.history, false);
  }

  @AfterEach
  void stop() {
    snapshot.close();
    store.close();
  }

  @Test
  void theOldestSavedBytesWin() {
    publish(Blocks.SIZE + 2, "xxxx");
    publish(Blocks.SIZE - 2, "yyyyyy");
    publish(Blocks.SIZE + 5, "zzzzzzzzzz");
    assertThat(snapshot.read(0)).asString().isEqualTo("a".repeat(Blocks.SIZE));
    assertThat(snapshot.read(1)).asString().isEqualTo("0123456789");
  }

  @Test
  void aBlockNeedsOnlyTheUndoFilesThatHoldPartOfIt() {
    publish(0, "x");
    assertThat(snapshot.read(0)[0]).isEqualTo((byte) 'a');
    store.history.steps(item.id()).values().forEach(step -> Disk.delete(step.file()));
    assertThat(snapshot.read(1)).asString().isEqualTo("0123456789");
    assertThatThrownBy(() -> snapshot.read(0)).hasMessageContaining("the old bytes are gone");
  }

  @Test
  void aDirectEditGivesAnErrorAndNoMix() {
    store.overwrite(new Request.Op(1, 1), item, item.id(), 0, "x");
    assertThatThrownBy(() -> snapshot.read(1)).hasMessageContaining("the old bytes are gone");
  }

  private void publish(long offset, String text) {
    Version before = store.overwrite(new Request.Op(1, 1), item, item.id(), offset, text);
    long after = Versions.stamp(item.id(), item.fd().stat());
    store.history.keep(item.id(), before.stamp(), after, store.intents.fileOf(item.id()));
    store.intents.end(item.id());
  }
}
