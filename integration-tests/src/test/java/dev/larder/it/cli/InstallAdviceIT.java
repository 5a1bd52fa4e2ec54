package dev.larder.it.cli;

import static dev.larder.it.cli.Refusals.assertRefused;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What is missing is named as the distribution names it. */
class InstallAdviceIT {
  @RegisterExtension static final Rig RIG = new Rig();

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          ubuntu        | 22.04 | debian             | sudo apt-get install openjdk-17-jre-headless
          linuxmint     | 21.3  | ubuntu debian      | sudo apt-get install openjdk-17-jre-headless
          debian        | 11    | ''                 | sudo apt-get install openjdk-17-jre-headless
          debian        | 13    | ''                 | sudo apt-get install default-jre-headless
          fedora        | 42    | ''                 | sudo dnf install java-latest-openjdk-headless
          rocky         | 9.4   | rhel centos fedora | sudo dnf install java-21-openjdk-headless
          amzn          | 2023  | fedora             | sudo dnf install java-17-amazon-corretto-headless
          manjaro       | ''    | arch               | sudo pacman -S jre-openjdk-headless
          opensuse-leap | 15.6  | suse opensuse      | sudo zypper install java-21-openjdk-headless
          nixos         | 24.05 | ''                 | install Java 17 or later
          """)
  void javaIsMissing(String id, String version, String like, String advice) {
    String hide = "mkdir -p bare; ln -sf \"$(command -v readlink)\" bare";
    assertRefused(
        on(
            id,
            version,
            like,
            hide
                + "; larder=$(command -v larder); unset JAVA_HOME; PATH=$PWD/bare $larder --version"),
        3,
        "Java is missing",
        advice);
  }

  @Test
  void fusermountIsMissingOnAnAtomicDesktop() {
    String hide = "touch /run/ostree-booted; mount --bind os-release /usr/bin/fusermount3";
    assertThat(on("fedora", "43", "", hide + "; larder doctor").stdout())
        .contains("missing; install it: rpm-ostree install fuse3");
  }

  private static Result on(String id, String version, String like, String script) {
    return RIG.shell()
        .with("RELEASE", "ID=%s\nVERSION_ID=\"%s\"\nID_LIKE=\"%s\"".formatted(id, version, like))
        .with("SCRIPT", script)
        .run(
            """
            echo "$RELEASE" > os-release
            unshare --mount bash -ec 'mount -t tmpfs none /run; mount --bind os-release /etc/os-release; eval "$SCRIPT"'
            """);
  }
}
