package dev.larder.it.simulation;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class ShrinkerTest {
  @Test
  void keepsJustTheStepsThatTheFailureNeeds() {
    List<Integer> steps = IntStream.range(0, 200).boxed().toList();
    List<Integer> needed = List.of(3, 77, 78, 199);
    assertThat(Shrinker.shrink(steps, fewer -> fewer.containsAll(needed), Duration.ofMinutes(1)))
        .isEqualTo(needed);
  }
}
