package dev.larder.cli.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class SshfsOptionsTest {
  @Test
  void anSshfsUsersLineIsSorted() {
    SshfsOptions sorted =
        SshfsOptions.sort(
            List.of(
                "reconnect",
                "idmap=user",
                "port=2222",
                "ServerAliveInterval=15",
                "allow_other",
                "IdentityFile=/my keys/id",
                "compression=yes"));
    assertThat(sorted.forSsh())
        .containsExactly(
            "port=2222",
            "ServerAliveInterval=15",
            "IdentityFile=\"/my keys/id\"",
            "compression=yes");
    assertThat(sorted.forFuse()).containsExactly("allow_other");
  }

  @Test
  void aRelativeFileIsTheUsers() {
    assertThat(SshfsOptions.sort(List.of("IdentityFile=id")).forSsh())
        .containsExactly("IdentityFile=\"" + Path.of("id").toAbsolutePath() + "\"");
  }

  @ParameterizedTest
  @CsvSource({
    "idmap=none,trade places",
    "follow_symlinks,resolved on this machine",
    "cache_timeout=5,reports every change",
    "sshfs_sync,write-through",
    "delay_connect,offline",
    "password_stdin,SSH_ASKPASS",
    "port,port=VALUE"
  })
  void theRestAreRefusedWithTheReason(String option, String reason) {
    assertThatThrownBy(() -> SshfsOptions.sort(List.of(option)))
        .hasMessageContainingAll(option, reason);
  }

  @Test
  void aMountOverTcpTakesNoneOfSshs() {
    SshfsOptions.sort(List.of("reconnect", "idmap=user")).requireNoneForSsh();
    assertThatThrownBy(SshfsOptions.sort(List.of("port=22"))::requireNoneForSsh)
        .hasMessageContainingAll("'port'", "HOST:PORT");
  }

  @Test
  void onlyOpenSshGetsOptionsThatTheUserDidNotGive() {
    SshAddress address = new SshAddress("me@host", "a path");
    assertThat(
            new SshCommand("my-tunnel -q", List.of("Port=2"), Path.of("/"))
                .words(address, List.of("-oBatchMode=yes")))
        .endsWith("ssh-command", "-oPort=2", "me@host", "sh");
    assertThat(
            new SshCommand("/usr/bin/ssh -p 2", List.of(), Path.of("/"))
                .words(address, List.of("-oBatchMode=yes")))
        .endsWith("-oBatchMode=yes", "me@host", "sh");
  }
}
