package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.LockType;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import java.util.Arrays;
import org.junit.jupiter.api.Test;

class SqliteTest {
  private static final RangeLock SHARED = RangeLock.of(LockType.READ, (1 << 30) + 2, 510);
  private static final RangeLock IN_INDEX = RangeLock.of(LockType.READ, 128, 1);

  @Test
  void onlySqlitesOwnLocksOnAWalDatabaseNeedOneMachine() {
    assertThat(needsOneMachine("db", SHARED, header(2))).isTrue();
    assertThat(needsOneMachine("db-shm", IN_INDEX, new byte[0])).isTrue();

    assertThat(needsOneMachine("db", SHARED, header(1))).isFalse();
    assertThat(needsOneMachine("db", SHARED, new byte[0])).isFalse();
    assertThat(needsOneMachine("db", RangeLock.wholeFile(LockType.READ), header(2))).isFalse();
    assertThat(needsOneMachine("other", IN_INDEX, header(2))).isFalse();
  }

  @Test
  void aDatabaseWithTheLongestNameHasNoIndex() {
    assertThat(Sqlite.indexOf(Name.of("db"))).contains(Name.of("db-shm"));
    assertThat(Sqlite.indexOf(Name.of("d".repeat(252)))).isEmpty();
  }

  private static byte[] header(int version) {
    byte[] header = Arrays.copyOf("SQLite format 3".getBytes(US_ASCII), 20);
    Arrays.fill(header, 18, 20, (byte) version);
    return header;
  }

  private static boolean needsOneMachine(String name, RangeLock lock, byte[] start) {
    return Sqlite.needsOneMachine(Name.of(name), lock, most -> start);
  }
}
