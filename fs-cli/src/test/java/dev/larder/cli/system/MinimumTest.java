package dev.larder.cli.system;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class MinimumTest {
  @ParameterizedTest
  @ValueSource(strings = {"5.10", "5.10.0-28-amd64", "5.15.153.1-WSL2", "6.1-rc3", "10.0.1+"})
  void aKernelThatIsNewEnough(String version) {
    assertThatCode(() -> Minimum.LINUX.check(version)).doesNotThrowAnyException();
  }

  @ParameterizedTest
  @ValueSource(strings = {"5.9.16", "5.4.0-150-generic", "4.18.0-553.el8.x86_64", "unknown", "6"})
  void aKernelThatIsNot(String version) {
    assertFault(Minimum.LINUX, version, "Linux 5.10 or later");
  }

  @ParameterizedTest
  @ValueSource(strings = {"2.28", "2.36", "2.40.9000", "2.100", "3.0"})
  void aGlibcThatIsNewEnough(String version) {
    assertThatCode(() -> Minimum.GLIBC.check(version)).doesNotThrowAnyException();
  }

  @ParameterizedTest
  @ValueSource(strings = {"2.27", "2.3.4", "1.99", "unknown"})
  void aGlibcThatIsNot(String version) {
    assertFault(Minimum.GLIBC, version, "glibc 2.28 or later");
  }

  @ParameterizedTest
  @ValueSource(strings = {"../README.md", "../docs/operation.md"})
  void theDocsStateTheMinimum(String page) throws IOException {
    for (Minimum minimum : List.of(Minimum.LINUX, Minimum.GLIBC)) {
      assertThat(Files.readString(Path.of(page)))
          .contains(minimum.name() + " " + minimum.major() + "." + minimum.minor());
    }
  }

  private static void assertFault(Minimum minimum, String version, String need) {
    assertThatThrownBy(() -> minimum.check(version))
        .hasMessageContainingAll(version, need)
        .isInstanceOfSatisfying(
            Failure.class, failure -> assertThat(failure.code()).isEqualTo(ExitCode.SYSTEM));
  }
}
