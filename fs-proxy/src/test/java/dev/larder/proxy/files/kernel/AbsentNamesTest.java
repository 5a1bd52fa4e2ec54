package dev.larder.proxy.files.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;

class AbsentNamesTest {
  @Test
  void kernelsThatIgnoreTheDropAreToldFromTheOthers() {
    assertThat(List.of("6.19.0-rc1", "6.19.14", "7.0.0-14-generic", "7.1", "7.1.2+deb14-amd64"))
        .noneMatch(AbsentNames::canBeDroppedOn);
    assertThat(List.of("5.10.0-7.1", "6.1.9", "6.18.7", "7.2.0", "7.10.1", "17.0.0"))
        .allMatch(AbsentNames::canBeDroppedOn);
  }
}
