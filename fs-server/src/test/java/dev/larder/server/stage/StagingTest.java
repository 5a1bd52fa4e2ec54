package dev.larder.server.stage;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Ranges;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.DescriptorBudget;
import dev.larder.server.support.ManualClock;
import dev.larder.server.support.ServerLimits;
import dev.larder.server.support.StateDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class StagingTest {
  private static final StageHost LOCAL = new StageHost("boot", false);

  private static Request.Stage upload(long offset, boolean onlyCopy) {
    return new Request.Stage(1, List.of(new Request.Extent(offset, new byte[10])), false, onlyCopy);
  }

  @Test
  void aRestartedServerKnowsWhichBytesArrived(@TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      new Staging(state, new DescriptorBudget(1024), Clock.SYSTEM, LOCAL)
          .write(5, upload(100, false), List::of);
      Staging restarted = new Staging(state, new DescriptorBudget(1024), Clock.SYSTEM, LOCAL);
      restarted.write(5, upload(0, false), List::of);
      assertThat(restarted.contents(5, 1)).isEqualTo(Ranges.of(0, 10).add(100, 110));
    }
  }

  @Test
  void theLastStageLeavesNothingBehind(@TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      Staging staging = new Staging(state, new DescriptorBudget(1024), Clock.SYSTEM, LOCAL);
      staging.write(5, upload(0, true), List::of);
      staging.drop(5, 1);
      assertThat(directory.resolve("staging/5")).isEmptyDirectory();
    }
  }

  @Test
  void aStageThatCannotBeDeletedGoesLater(@TempDir Path directory) throws IOException {
    try (StateDir state = new StateDir(directory, false)) {
      Staging staging = new Staging(state, new DescriptorBudget(1024), Clock.SYSTEM, LOCAL);
      staging.write(5, upload(0, false), List::of);
      Path stages = directory.resolve("staging/5");
      Path aside = Files.move(stages, directory.resolve("aside"));
      Files.createFile(stages);
      staging.drop(5, 1);
      Files.delete(stages);
      Files.move(aside, stages);

      staging.prune(() -> Set.of(5L));
      assertThat(stages).isEmptyDirectory();
    }
  }

  @Test
  void anOnlyCopyIsKeptForAnHourFromTheLatestLapse(@TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      ManualClock clock = new ManualClock();
      Staging staging = new Staging(state, new DescriptorBudget(1024), clock, LOCAL);
      staging.write(5, upload(0, true), List::of);
      for (int lapse = 0; lapse < 2; lapse++) {
        clock.advance(10L * ServerLimits.ONLY_COPY_MILLIS);
        staging.prune(() -> Set.of(5L));
        staging.prune(Set::of);
        clock.advance(ServerLimits.ONLY_COPY_MILLIS);
        staging.prune(Set::of);
        assertThat(staging.contents(5, 1)).isEqualTo(Ranges.of(0, 10));
      }
      clock.advance(1);
      staging.prune(Set::of);
      assertThat(directory.resolve("staging")).isEmptyDirectory();
    }
  }

  @Test
  void aStageThatWasDeletedBehindItsBackStartsEmpty(@TempDir Path directory) throws IOException {
    try (StateDir state = new StateDir(directory, false)) {
      Staging staging = new Staging(state, new DescriptorBudget(1024), Clock.SYSTEM, LOCAL);
      staging.write(5, upload(0, false), List::of);
      Files.delete(directory.resolve("staging/5/1"));
      staging.write(5, upload(100, false), List::of);
      assertThat(staging.contents(5, 1)).isEqualTo(Ranges.of(100, 110));
      assertThat(staging.bytes()).isEqualTo(10);
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void anotherMachineReliesOnlyOnWhatWasSynced(boolean isInCluster, @TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      DescriptorBudget descriptors = new DescriptorBudget(1024);
      new Staging(state, descriptors, Clock.SYSTEM, new StageHost("one", isInCluster))
          .write(5, upload(0, true), List::of);
      Staging other =
          new Staging(state, descriptors, Clock.SYSTEM, new StageHost("other", isInCluster));
      assertThat(other.contents(5, 1).total()).isEqualTo(isInCluster ? 10 : 0);
    }
  }
}
