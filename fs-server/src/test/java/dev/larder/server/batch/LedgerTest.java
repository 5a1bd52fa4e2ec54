package dev.larder.server.batch;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Sealed;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LedgerTest {
  private static final LedgerRecord.Step STEP =
      new LedgerRecord.Step(Optional.empty(), Optional.empty(), List.of(), List.of(), List.of(), 0);

  private Path file;

  /** Leaves one step that is synced and one that is not. */
  @BeforeEach
  void crashInABatch(@TempDir Path scratch) {
    file = scratch.resolve("ledger");
    Ledger ledger = new Ledger(file, "boot");
    ledger.begin(7, 0, 4096);
    ledger.setAlias(1, 10, List.of());
    ledger.add(STEP);
    ledger.commit();
    ledger.vouchFor(
        new Ref(30, RemotePath.ROOT), new Version(1, 1), new LedgerRecord.Shape(1, 2, 3));
    ledger.setAlias(2, 20, List.of());
    ledger.add(STEP);
    ledger.pause();
  }

  @Test
  void unsyncedStepsCountDuringTheSameBoot() {
    Ledger ledger = new Ledger(file, "boot");
    assertThat(ledger.number()).isEqualTo(7);
    assertThat(ledger.steps()).hasSize(2);
    assertThat(ledger.unsyncedSteps()).hasSize(1);
    assertThat(ledger.alias(2)).isNotNull();
  }

  @Test
  void afterARebootOnlySyncedStepsAndVouchersCount() {
    Ledger ledger = new Ledger(file, "next boot");
    assertThat(ledger.steps()).hasSize(1);
    assertThat(ledger.alias(1)).isNotNull();
    assertThat(ledger.alias(2)).isNull();
    assertThat(ledger.left(30)).isNotNull();
    assertThat(ledger.isInDoubt()).isTrue();

    ledger.begin(7, 0, 0);
    ledger.commit();
    ledger.pause();
    assertThat(new Ledger(file, "next boot").steps()).hasSize(1);
  }

  @Test
  void keysAreForgottenOnceTheMountKnowsThem() {
    Ledger ledger = new Ledger(file, "boot");
    ledger.begin(8, 6, 0);
    assertThat(ledger.alias(1)).isNotNull();
    ledger.begin(9, 7, 0);
    assertThat(ledger.alias(1)).isNull();
    assertThat(ledger.steps()).isEmpty();
    ledger.pause();
  }

  @Test
  void aFileThatIsCutAnywhereGivesAPrefix() throws IOException {
    byte[] whole = Files.readAllBytes(file);
    int steps = 0;
    for (int length = 12; length < 600; length++) {
      Files.write(file, Arrays.copyOf(whole, length));
      int now = new Ledger(file, "boot").steps().size();
      assertThat(now).isBetween(steps, 2);
      steps = now;
    }
    assertThat(steps).isEqualTo(2);
  }

  @Test
  void theFirstFormatIsReadAndCarriedOn() throws IOException {
    LedgerRecord.Alias alias = new LedgerRecord.Alias(1, 10, List.of(), 7);
    Files.write(file, Sealed.seal(new LedgerRecord.Header(1)));
    Files.write(
        file,
        Sealed.seal(
            new LedgerRecord(
                LedgerRecord.Kind.SYNCED, 7, "boot", List.of(STEP), List.of(alias), List.of())),
        StandardOpenOption.APPEND);
    Ledger ledger = new Ledger(file, "boot");
    ledger.begin(7, 0, 0);
    ledger.add(STEP);
    ledger.commit();
    ledger.pause();
    Ledger again = new Ledger(file, "next boot");
    assertThat(again.steps()).hasSize(2);
    assertThat(again.alias(1)).isEqualTo(alias);
  }

  @Test
  void anUnseenMoveLastsUntilTheMountHasHeardOfItAndASaveWouldBeOver() {
    LedgerRecord.Spot from = new LedgerRecord.Spot(new Ref(2, RemotePath.ROOT), Name.of("f"));
    LedgerRecord.Spot to = new LedgerRecord.Spot(from.directory(), Name.of("f~"));
    Ledger first = new Ledger(file, "boot");
    first.begin(7, 0, 0);
    first.setUnseenMove(40, List.of(from), to, 0, Optional.empty());
    first.add(STEP);
    first.commit();
    first.pause();

    Ledger ledger = new Ledger(file, "next boot");
    ledger.begin(8, 7, 0);
    ledger.pause();
    ledger.forgetUnseenMoves(6, 2 * Ledger.SAVE_NANOS);
    ledger.forgetUnseenMoves(7, Ledger.SAVE_NANOS);
    assertThat(ledger.unseenMoveFrom(from)).isNotNull().returns(to, LedgerRecord.UnseenMove::now);
    ledger.forgetUnseenMoves(7, 2 * Ledger.SAVE_NANOS);
    assertThat(ledger.unseenMoveFrom(from)).isNull();
  }

  @Test
  void aNewerFormatIsLeftAlone() throws IOException {
    Files.write(file, Sealed.seal(new LedgerRecord.Header(3)));
    assertThatThrownBy(() -> new Ledger(file, "boot")).hasMessageContaining("newer Larder");
  }
}
