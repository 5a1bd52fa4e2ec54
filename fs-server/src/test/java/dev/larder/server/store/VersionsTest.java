package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class VersionsTest {
  private static final long ID = 5;

  private TestStore store;
  private Versions versions;

  @BeforeEach
  void start(@TempDir Path scratch) {
    store = new TestStore(scratch);
    versions = store.versions;
  }

  @AfterEach
  void stop() {
    store.close();
  }

  @Test
  void aStampThatAnotherWriteCouldShareIsProvisionalUnlessTheServerMadeIt() {
    // Whole seconds mean a disk with coarse times, whose tick is long enough for a test.
    Stat fresh = statAt(Posix.secondsOf(Posix.now()) * 1_000_000_000 + 1_000_000_000);
    assertThat(versions.reportable(ID, fresh).isProvisional()).isTrue();
    Version made = versions.created(ID, fresh);
    assertThat(versions.reportable(ID, fresh)).isEqualTo(made);
    assertThat(versions.reportable(ID, statAt(1)).isProvisional()).isFalse();
  }

  @Test
  void theChangedBytesAreKnownAcrossPublishesAndAttributeChanges() {
    Version first = versions.created(ID, statAt(1));
    Version second = versions.changed(ID, first, statAt(2), Ranges.of(0, 10));
    versions.changedAttributes(ID, second, statAt(3));
    Version renamed = versions.of(ID, statAt(3));
    Version third = versions.changed(ID, renamed, statAt(4), Ranges.of(20, 30));

    assertThat(renamed.sameContent(second)).isTrue();
    assertThat(versions.changedSince(ID, first, third)).contains(Ranges.of(0, 10).add(20, 30));
    assertThat(versions.changedSince(ID, second, third)).contains(Ranges.of(20, 30));
  }

  @Test
  void aDirectEditEndsWhatIsKnown() {
    Version first = versions.created(ID, statAt(1));
    Version edited = versions.of(ID, statAt(2));
    Version published = versions.changed(ID, edited, statAt(3), Ranges.of(0, 10));
    assertThat(edited.sameContent(first)).isFalse();
    assertThat(versions.changedSince(ID, first, published)).isEmpty();
  }

  @Test
  void stampsAreThoseThatCachesOnDiskHold() {
    assertThat(Versions.stamp(ID, statAt(1))).isEqualTo(1797147665141225881L);
  }

  private static Stat statAt(long time) {
    return new Stat(1, ID, Mode.FILE, 1, 0, 0, 0, 100, 0, time, time, time);
  }
}
