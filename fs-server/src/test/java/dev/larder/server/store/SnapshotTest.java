package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.blocks.KnownBlocks;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.util.Optional;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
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

  @Test
  void aReaderWithCachedBlocksGoesOnAfterAnAppendOnceItHasNamedThem() throws IOException {
    snapshot.sampleEnds();
    writeDirectly("f", Blocks.SIZE + 10, "more");
    assertGone(() -> snapshot.read(1));
    snapshot.learn(Blocks.SIZE + 10, new KnownBlocks());
    assertThat(snapshot.read(1)).asString().isEqualTo("0123456789");
  }

  @Test
  void growthDoesNotHideAnEditThatWasSeen() throws IOException {
    try (Snapshot log = logOf(4)) {
      writeDirectly("log", 2L * Blocks.SIZE, "#");
      assertGone(() -> log.read(2));
      writeDirectly("log", 4L * Blocks.SIZE, "more");
      assertGone(() -> log.read(2));
    }
  }

  @Test
  @Timeout(value = 120, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
  void theEndOfATebibyteIsReadAndFollowedWithoutReadingTheRest() throws IOException {
    long blocks = 1 << 23;
    try (Snapshot log = logOf(blocks)) {
      writeDirectly("log", blocks * Blocks.SIZE, "more");
      assertThat(log.read(blocks - 2)).hasSize(Blocks.SIZE);
      Snapshot.Successor next = log.follow(store.versions);
      try (Snapshot grown = next.snapshot()) {
        assertThat(next.added()).asString().isEqualTo("more");
        assertThat(grown.version().sameContent(store.versions.of(grown.id(), next.stat())))
            .isFalse();
      }
    }
  }

  @Test
  void aLongLogThatGrewIsRefusedOnceABlockThatWasReadHasChanged() throws IOException {
    try (Snapshot log = logOf(1000)) {
      log.read(300);
      writeDirectly("log", 1000L * Blocks.SIZE, "more");
      try (Snapshot grown = log.follow(store.versions).snapshot()) {
        writeDirectly("log", 300L * Blocks.SIZE, "#");
        writeDirectly("log", 1000L * Blocks.SIZE + 4, "more");
        assertGone(() -> log.follow(store.versions));
        assertGone(() -> grown.read(600));
      }
    }
  }

  @Test
  void aPublishIsFollowedOnlyIfItLeavesTheOldBytesAsTheyWere() {
    snapshot.sampleEnds();
    snapshot.learn(Blocks.SIZE + 10, new KnownBlocks());
    publish(Blocks.SIZE + 8, "89ab");
    Snapshot.Successor next = snapshot.follow(store.versions);
    next.snapshot().close();
    assertThat(next.added()).asString().isEqualTo("ab");
    publish(Blocks.SIZE + 9, "#abc");
    assertGone(() -> snapshot.follow(store.versions));
    assertThat(snapshot.read(1)).asString().isEqualTo("0123456789");
  }

  @Test
  void blocksOutsideTheVersionOrWithoutChecksumsAreRefused() {
    KnownBlocks beyond = new KnownBlocks();
    beyond.add(2, 0);
    assertThatThrownBy(() -> snapshot.learn(Blocks.SIZE + 10, beyond))
        .hasMessageContaining("outside");
    assertThatThrownBy(() -> KnownBlocks.unpack(Ranges.of(0, 2), new byte[4]))
        .hasMessageContaining("one checksum for each");
  }

  @Test
  void stepsFromLongBeforeAHoldAreKeptOnlyIfItHasGoneBack() {
    assertThat(store.history.neededFor(item.id()))
        .isBetween(Duration.ofMinutes(2), Duration.ofHours(1));
    snapshot.rewind(Optional.empty());
    assertThat(store.history.neededFor(item.id())).isEqualTo(Duration.ofDays(1));
  }

  private static void assertGone(Runnable call) {
    assertThatThrownBy(call::run).hasMessageContaining("the old bytes are gone");
  }

  /** A sparse file with an old mtime, opened by a reader that has none of it. */
  private Snapshot logOf(long blocks) throws IOException {
    writeDirectly("log", blocks * Blocks.SIZE - 1, "\n");
    Files.setLastModifiedTime(store.directory.resolve("log"), FileTime.fromMillis(5));
    Item log = store.item("log");
    Snapshot opened =
        new Snapshot(log, log.stat(), store.versions.of(log.id(), log.stat()), store.history, true);
    opened.sampleEnds();
    return opened;
  }

  private void writeDirectly(String name, long offset, String text) throws IOException {
    try (RandomAccessFile file =
        new RandomAccessFile(store.directory.resolve(name).toFile(), "rw")) {
      file.seek(offset);
      file.writeBytes(text);
    }
  }

  private void publish(long offset, String text) {
    Version before = store.overwrite(new Request.Op(1, 1), item, item.id(), offset, text);
    long after = Versions.stamp(item.id(), item.fd().stat());
    store.history.keep(item.id(), before.stamp(), after, store.intents.fileOf(item.id()));
    store.intents.end(item.id());
  }
}
