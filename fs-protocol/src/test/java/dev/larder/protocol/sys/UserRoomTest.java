package dev.larder.protocol.sys;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class UserRoomTest {
  @ParameterizedTest
  @CsvSource({
    "0, 0, 5000, 0, 9223372036854775807",
    "10, 0, 240, 0, 10000",
    "10, 5, 120, 0, 5000",
    "10, 5, 6000, 0, 0",
    "1000, 0, 0, 9, 131072"
  })
  void theTightestLimitOfAQuotaCounts(long hard, long soft, long used, long inodes, long left) {
    ByteBuffer quota = Posix.struct(72).putLong(0, hard).putLong(8, soft).putLong(16, used);
    assertThat(UserRoom.leftOf(quota.putLong(24, inodes).putLong(40, 7))).isEqualTo(left);
  }
}
