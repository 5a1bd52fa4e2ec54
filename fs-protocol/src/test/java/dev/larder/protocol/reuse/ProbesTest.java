package dev.larder.protocol.reuse;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class ProbesTest {
  private static final int MIB = 1 << 20;

  private final Probes probes = new Probes();

  private List<Integer> probedAmong(int chunks, int firstKnown, int endOfKnown) {
    List<Integer> probed = new ArrayList<>();
    for (int chunk = 0; chunk < chunks; chunk++) {
      Probes.Probe probe = probes.next(MIB);
      if (probe != null) {
        probed.add(chunk);
        probe.end(chunk >= firstKnown && chunk < endOfKnown);
      }
    }
    return probed;
  }

  @Test
  void newContentIsProbedEverMoreRarely() {
    assertThat(probedAmong(260, 0, 0)).containsExactly(0, 1, 4, 8, 16, 32, 64, 128, 192, 256);
  }

  @Test
  void afterAFindEverythingIsProbedUntilNothingHasBeenFoundForLong() {
    List<Integer> probed = probedAmong(60, 3, 10);
    assertThat(probed).startsWith(0, 1, 4, 5, 6).endsWith(24, 25, 41).hasSize(25);
  }

  @Test
  void aTransferDoesNotRunFarAheadOfAnAnswer() {
    Probes.Probe first = requireNonNull(probes.next(MIB));
    assertThat(probes.awaited()).isNull();
    probes.next(MIB);
    CompletableFuture<Void> awaited = probes.awaited();
    assertThat(awaited).isNotDone();
    first.end(true);
    assertThat(awaited).isDone();
    assertThat(probes.awaited()).isNull();
  }
}
