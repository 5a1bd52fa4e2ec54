package dev.larder.it.compat;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The released classes stay, and what is added since does not pass for released. */
@ExtendWith(Release.class)
class PublicClassesIT {
  private static final List<String> MODULES =
      List.of("fs-protocol", "fs-server", "fs-proxy", "fs-cli");

  private static Api today;

  @BeforeAll
  static void read() throws IOException, ClassNotFoundException {
    today = Api.of(Build.TODAY);
  }

  @ParameterizedTest
  @MethodSource("dev.larder.it.compat.Build#releases")
  void everyReleasedClassKeepsItsMembers(Build release) throws IOException, ClassNotFoundException {
    Api released = Api.of(release);
    assertThat(released.features())
        .as("a class of each module")
        .contains(
            "dev.larder.protocol.Key: is a class",
            "dev.larder.server.Server: is a class",
            "dev.larder.proxy.Mount: is a class",
            "dev.larder.cli.Main: has static void main(java.lang.String[])");
    List<String> lost =
        released.features().stream()
            .filter(line -> !today.features().contains(line))
            .filter(line -> !saysInternal(release, packageOf(line)))
            .toList();
    assertThat(lost).withFailMessage("No longer true:%n%s", String.join("\n", lost)).isEmpty();
  }

  @Test
  void everyNewPackageSaysThatItIsInternal() throws IOException, ClassNotFoundException {
    Api released = Api.of(Build.FIRST);
    List<String> added =
        today.packages().stream().filter(name -> !released.packages().contains(name)).toList();
    assertThat(added)
        .as("new packages, whose package-info must say \"internal\"")
        .isNotEmpty()
        .allMatch(name -> saysInternal(Build.TODAY, name));
  }

  private static String packageOf(String feature) {
    return feature.substring(0, feature.lastIndexOf('.', feature.indexOf(':')));
  }

  private static boolean saysInternal(Build build, String name) {
    String file = "src/main/java/" + name.replace('.', '/') + "/package-info.java";
    return MODULES.stream()
        .map(module -> build.checkout().resolve(module).resolve(file))
        .filter(Files::exists)
        .anyMatch(PublicClassesIT::commentSaysInternal);
  }

  private static boolean commentSaysInternal(Path packageInfo) {
    try {
      String comment = Files.readString(packageInfo).split("(?m)^package ")[0];
      return comment.toLowerCase(Locale.ROOT).contains("internal");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
