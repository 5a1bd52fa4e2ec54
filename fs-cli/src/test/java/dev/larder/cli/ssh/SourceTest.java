package dev.larder.cli.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class SourceTest {
  @ParameterizedTest
  @ValueSource(
      strings = {
        "host",
        "host:7733",
        " host:80 ",
        "a:1,b:2",
        "a,b",
        "10.0.0.1:0",
        "::1",
        "fe80::1%eth0",
        "1:2:3:4:5:6:7:8",
        "::ffff:1.2.3.4",
        "[::1]",
        "[::1]:7733",
        "[::1]:1,b"
      })
  void everyEarlierAddressKeepsItsMeaning(String typed) {
    assertThat(Source.parse(typed))
        .isEqualTo(new Source(Endpoint.parseList(typed), RemotePath.ROOT, null));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
      host:7733/sub/dir   | host:7733/sub/dir
      host/sub//./dir/    | host:7733/sub/dir
      host:1/             | host:1
      a:1,b:2/x:y@z,w     | a:1,b:2/x:y@z,w
      [::1]:9/sub         | [::1]:9/sub
      """)
  void aPathAfterThePortIsASubdirectory(String typed, String meant) {
    assertThat(Source.parse(typed).ssh()).isNull();
    assertThat(Source.parse(typed)).hasToString(meant);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '`',
      textBlock =
          """
      host:                | host          | ``
      host:/srv/a b        | host          | /srv/a b
      host:./2024          | host          | ./2024
      me@host:7733         | me@host       | 7733
      me@corp@my-host:~/x  | me@corp@my-host | ~/x
      host:a:b,c@d:e       | host          | a:b,c@d:e
      me@[::1]:dir         | me@::1        | dir
      [::1]:               | ::1           | ``
      host:-o'$(id)"       | host          | -o'$(id)"
      """)
  void anythingElseAfterTheColonGoesOverSsh(String typed, String login, String path) {
    assertThat(Source.parse(typed).ssh()).isEqualTo(new SshAddress(login, path));
    assertThat(Source.parse(typed)).hasToString(typed);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "-oProxyCommand=id:",
        "-l@host:",
        "me@-x:",
        "$(id):x",
        "a b:x",
        "a;b@host:",
        "`id`@host:",
        "me@host",
        "@host:",
        ":dir",
        "host:99999",
        "host:1/../x",
        "/local/dir",
        "./dir",
        ""
      })
  void whatIsNoNameIsRefused(String typed) {
    assertThatThrownBy(() -> Source.parse(typed))
        .isInstanceOf(SetupException.class)
        .hasMessageContaining(typed);
  }
}
