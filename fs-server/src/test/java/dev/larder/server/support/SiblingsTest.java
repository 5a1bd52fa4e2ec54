package dev.larder.server.support;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Disk;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SiblingsTest {
  private static final long SESSION = 0x1234;

  @TempDir Path servers;
  private Siblings first;
  private Siblings second;

  @BeforeEach
  void serveTheSessionOnTheFirst() {
    Disk.createDirectories(servers.resolve("first/sessions/1234-1-2710"));
    Disk.createDirectories(servers.resolve("second/ledgers"));
    first = new Siblings(servers.resolve("first"));
    second = new Siblings(servers.resolve("second"));
  }

  @Test
  void aSessionIsNotTakenOverWhileOneOfItsChangesRuns() {
    try (Held change = first.serve(SESSION)) {
      assertThatThrownBy(() -> second.takeOver(SESSION)).hasMessageContaining("still under way");
    }
    assertThat(first.hasLeft(SESSION)).isFalse();
  }

  @Test
  void aLateChangeOfASessionThatHasLeftIsRefusedUntilItReturns() {
    second.takeOver(SESSION);
    assertThatThrownBy(() -> first.serve(SESSION)).hasMessageContaining("gone to another machine");
    first.forgetLeaving(SESSION);
    first.serve(SESSION).close();
  }

  @Test
  void aLedgerStaysUntilWhatBelongsToItHasBeenTaken() {
    Path ledger = servers.resolve("first/ledgers/7");
    Disk.createDirectories(ledger.getParent());
    Disk.replace(ledger, new byte[1], false);
    assertThatThrownBy(
            () ->
                second.take(
                    "ledgers",
                    7,
                    sibling -> {
                      throw Siblings.stillUnderWay();
                    }))
        .isInstanceOf(FsException.class);
    assertThat(ledger).exists();
    second.take("ledgers", 7, sibling -> {}).close();
    assertThat(servers.resolve("second/ledgers/7")).exists();
  }
}
