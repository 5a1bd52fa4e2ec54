package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Limits;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ReceiptsTest {
  private static final Request.Op FIRST = new Request.Op(7, 5);
  private static final Request.Op NEXT_IN_SLOT = new Request.Op(7, 5 + Limits.OPERATION_SLOTS);

  @TempDir Path scratch;

  @Test
  void aReceiptOutlastsARestartAndAnswersOnlyItsOwnMutation() {
    try (TestStore store = new TestStore(scratch)) {
      store.receipts.write(FIRST, Reply.Outcome.APPENDED, 3, 4, true);
    }
    try (TestStore store = new TestStore(scratch)) {
      assertThat(store.receipts.find(FIRST))
          .contains(new Receipts.Receipt(5, Reply.Outcome.APPENDED, 3, 4));
      for (Request.Op other : List.of(NEXT_IN_SLOT, new Request.Op(7, 6), new Request.Op(8, 5))) {
        assertThat(store.receipts.find(other)).isEmpty();
      }
    }
  }

  @Test
  void aMutationWhoseSlotHasBeenReusedIsRefusedAndCannotWithdrawTheNewReceipt() {
    try (TestStore store = new TestStore(scratch)) {
      store.receipts.write(NEXT_IN_SLOT, Reply.Outcome.APPLIED, 0, 0, false);
      assertThatThrownBy(() -> store.receipts.find(FIRST)).hasMessageContaining("a later mutation");
      store.receipts.withdraw(FIRST);
      assertThat(store.receipts.find(NEXT_IN_SLOT)).isPresent();
      store.receipts.withdraw(NEXT_IN_SLOT);
      assertThat(store.receipts.find(NEXT_IN_SLOT)).isEmpty();
    }
  }

  @Test
  void aSessionsReceiptsStayWhileAnIntentMayNeedThem() {
    try (TestStore store = new TestStore(scratch)) {
      Item item = store.write("f", "old");
      store.overwrite(FIRST, item, item.id(), 0, "new");
      store.receipts.write(FIRST, Reply.Outcome.APPLIED, item.id(), 1, true);
      store.intents.forgetSession(7);
      assertThat(store.receipts.find(FIRST)).isPresent();
      store.intents.end(item.id());
      store.intents.forgetSession(7);
      assertThat(store.receipts.find(FIRST)).isEmpty();
    }
  }
}
