package dev.larder.server.export;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class VolumesTest {
  @Test
  void onlyTypesKnownToBeLocalCountAsLocal() {
    long beeGfs = 0x19830326L;
    long openAfs = 0x5346414fL;
    long ext4 = 0xef53L;
    assertThat(Stream.of(beeGfs, openAfs, 0x12345678L, ext4, Volume.BTRFS).filter(Volume::isLocal))
        .containsExactly(ext4, Volume.BTRFS);
  }
}
