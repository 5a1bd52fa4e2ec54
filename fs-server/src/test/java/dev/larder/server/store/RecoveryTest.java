package dev.larder.server.store;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Item;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class RecoveryTest {
  private static final Request.Op OP = new Request.Op(7, 1);
  private static final Request.Op NEXT_IN_SLOT = new Request.Op(7, 1 + Limits.OPERATION_SLOTS);

  @TempDir Path scratch;
  private TestStore store;
  private Item item;
  private Path file;

  @BeforeEach
  void start() {
    store = new TestStore(scratch);
    item = store.write("f", "old content");
    file = store.directory.resolve("f");
  }

  @AfterEach
  void stop() {
    store.close();
  }

  @Test
  void aPublishWithoutAReceiptIsUndone() {
    tear();
    restart();
    assertThat(file).hasContent("old content");
    assertThat(store.intents.idsWithRecords()).isEmpty();
  }

  @Test
  void aPublishWithAReceiptStays() {
    tear();
    store.receipts.write(OP, Reply.Outcome.APPLIED, item.id(), 1, true);
    restart();
    assertThat(file).hasContent("old change, and longer");
    assertThat(store.intents.idsWithRecords()).isEmpty();
  }

  @Test
  void aFileThatWasRenamedMeanwhileIsFound() throws IOException {
    tear();
    Path moved = Files.move(file, Files.createDirectory(store.directory.resolve("d")).resolve("g"));
    restart();
    assertThat(moved).hasContent("old content");
  }

  @Test
  void theRecordOfAMissingFileOutlastsRestartsAndLaterReceipts() throws IOException {
    tear();
    Path away = Files.move(file, scratch.resolve("away"));
    Files.writeString(file, "another file");
    restart();
    assertThat(file).hasContent("another file");
    assertThatThrownBy(() -> store.inodeLocks.read(item.id()))
        .hasMessageContaining("interrupted publish");
    store.intents.requireSlotFree(NEXT_IN_SLOT);
    store.receipts.write(NEXT_IN_SLOT, Reply.Outcome.APPLIED, 0, 0, true);
    restart();

    Files.delete(file);
    Files.move(away, file);
    store.inodeLocks.recoverAll();
    assertThat(file).hasContent("old content");
    assertThat(scratch.resolve("state/journal")).isEmptyDirectory();
  }

  @Test
  void aSlotIsRefusedWhileItsPublishIsUndecided() {
    tear();
    assertThatThrownBy(() -> store.intents.requireSlotFree(NEXT_IN_SLOT))
        .isInstanceOf(FsException.class);
    store.inodeLocks.read(item.id()).close();
    store.intents.requireSlotFree(NEXT_IN_SLOT);
    assertThat(file).hasContent("old content");
  }

  @Test
  void aChangeOfNamesGetsItsReceiptOnlyIfItWasMade() {
    for (String name : List.of("absent", "f")) {
      Ref ref = new Ref(0, RemotePath.ROOT.child(Name.of(name)));
      Intent intent = new Intent(OP, Intent.Kind.APPEARS, ref, Optional.empty());
      Runnable crash =
          () -> {
            throw new IllegalStateException();
          };
      assertThatThrownBy(() -> store.intents.changeNames(store.item(""), intent, crash))
          .isInstanceOf(IllegalStateException.class);
      restart();
      assertThat(store.receipts.find(OP).isPresent()).isEqualTo(name.equals("f"));
    }
  }

  @Test
  void anUndoneFileHasItsOldVersionForEveryLaterServer() {
    Version before = store.versions.of(item.id(), item.fd().stat());
    for (int crashes = 0; crashes < 2; crashes++) {
      tear();
      restart();
      restart();
      item = store.item("f");
      assertThat(store.versions.isCurrent(item, item.fd().stat(), before)).isTrue();
    }
  }

  @Test
  void aFailedAppendIsTakenOutFromAmongDirectOnes() throws IOException {
    try (Fd content = item.open(Posix.O_RDWR)) {
      Growth growth = store.beginAppend(OP, item, content, " ours", " again");
      try (Held appending = content.appending()) {
        appendDirectly(" 1");
        growth.append(content, " ours".getBytes(UTF_8), false);
        appendDirectly(" 2");
        growth.append(content, " again".getBytes(UTF_8), true);
        appendDirectly(" ours too");
      }
      store.recovery.abort(OP, item, content);
    }
    assertThat(file).hasContent("old content 1 2 ours too");
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 3, 7})
  void anUndoingThatDiesAfterItsCutLosesNoDirectAppend(int appendedAgain) throws IOException {
    try (Fd content = item.open(Posix.O_RDWR)) {
      long oldSize = content.stat().size();
      Growth growth = store.beginAppend(OP, item, content, " ours");
      try (Held appending = content.appending()) {
        growth.append(content, " ours".getBytes(UTF_8), true);
      }
      appendDirectly(" theirs");
      growth.undo(content, oldSize);
      content.truncate(oldSize + appendedAgain);
    }
    restart();
    assertThat(file).hasContent("old content theirs");
  }

  @Test
  void anAppendThatHadNotBegunTakesNothingOut() throws IOException {
    try (Fd content = item.open(Posix.O_RDWR)) {
      store.beginAppend(OP, item, content, " ours");
    }
    appendDirectly(" theirs");
    Version before = store.versions.of(item.id(), item.stat());
    restart();
    assertThat(file).hasContent("old content theirs");
    Item now = store.item("f");
    assertThat(store.versions.isCurrent(now, now.stat(), before)).isFalse();
  }

  @Test
  void anAppendWhoseNotesWereLostIsFoundByItsBytes() throws IOException {
    try (Fd content = item.open(Posix.O_RDWR)) {
      store.beginAppend(OP, item, content, " ours");
    }
    appendDirectly(" 1 ours 2");
    restart();
    assertThat(file).hasContent("old content 1 2");
  }

  @Test
  void anAppendThatWasCutShortLeavesNoFragment() throws IOException {
    try (Fd content = item.open(Posix.O_RDWR)) {
      store.beginAppend(OP, item, content, " ours");
    }
    appendDirectly(" ou");
    restart();
    assertThat(file).hasContent("old content");
  }

  @Test
  void undoingAnEditSparesADirectAppend() throws IOException {
    store.overwrite(OP, item, item.id(), 0, "new");
    appendDirectly(" theirs");
    restart();
    assertThat(file).hasContent("old content theirs");
  }

  private void appendDirectly(String text) throws IOException {
    Files.writeString(file, text, StandardOpenOption.APPEND);
  }

  private void tear() {
    store.overwrite(OP, item, item.id(), 4, "change, and longer");
  }

  private void restart() {
    store.close();
    store = new TestStore(scratch);
    store.inodeLocks.recoverAll();
  }
}
