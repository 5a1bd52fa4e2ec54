package dev.larder.cli.command;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.cli.input.Durations;
import dev.larder.proxy.Writing;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import picocli.CommandLine;

class LaptopFlagTest {
  @Test
  void laptopTurnsOnFourThingsOfWhichAFlagCanTakeOneBack() {
    MountFlags all = parse("-o", "laptop");
    assertThat(all.writing()).isEqualTo(Writing.OFFLINE);
    assertThat(List.of(all.writeBack, all.syncsLocally(), all.followAppends)).containsOnly(true);
    MountFlags fewer = parse("--fsync", "server", "--laptop", "--when-offline", "read");
    assertThat(fewer.writing()).isEqualTo(Writing.BACK);
    assertThat(fewer.syncsLocally()).isFalse();
    assertThat(parse("--when-offline", "write").syncsLocally()).isFalse();
  }

  @Test
  void whatNeedsAJournalIsRefusedWithoutOne() {
    assertThatThrownBy(() -> parse("--fsync", "local")).hasMessageContaining("add --write-back");
    assertThatThrownBy(() -> parse("--laptop", "--isolate"))
        .hasMessageStartingWith("--laptop cannot");
    assertThatThrownBy(() -> parse("--laptop", "--cache-size", "0"))
        .hasMessageStartingWith("--laptop keeps");
  }

  private static MountFlags parse(String... flags) {
    MountFlags parsed = new MountFlags();
    new CommandLine(parsed)
        .registerConverter(Duration.class, Durations::parse)
        .setCaseInsensitiveEnumValuesAllowed(true)
        .parseArgs(flags);
    parsed.requireCompatible();
    return parsed;
  }
}
