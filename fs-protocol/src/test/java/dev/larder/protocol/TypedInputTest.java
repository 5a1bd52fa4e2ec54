package dev.larder.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.util.List;
import org.junit.jupiter.api.Test;

class TypedInputTest {
  @Test
  void noNameLeadsOutOfItsDirectory() {
    for (String name : List.of("", ".", "..", "a/b", "a\0b")) {
      assertThatThrownBy(() -> Name.of(name)).isInstanceOf(FsException.class);
    }
    assertThatThrownBy(() -> RemotePath.of("a/../b".getBytes(UTF_8)))
        .isInstanceOf(FsException.class);
    assertThat(Name.of("...").bytes()).hasSize(3);
  }

  @Test
  void namesAreShownAsText() {
    byte[] name = {'a', '\n', 0x1b, (byte) 0xff, '\\', (byte) 0xc3, (byte) 0xa9};
    assertThat(Text.printable(name)).isEqualTo("a\\x0a\\x1b\\xff\\\\é");
  }

  @Test
  void addressesHaveADefaultPortAndMayBeIpv6() {
    assertThat(Endpoint.parseList("host, [::1]:9,::1"))
        .containsExactly(
            new Endpoint("host", 7733), new Endpoint("::1", 9), new Endpoint("::1", 7733));
    assertThat(Endpoint.parseList("7805,:7805")).containsOnly(new Endpoint("127.0.0.1", 7805));
    assertThatThrownBy(() -> Endpoint.parse("host:/path")).hasMessageContaining("port number");
  }

  @Test
  void aKeySurvivesEditors() {
    Key key = Key.generate();
    String pasted =
        "\uFEFF\r\n  "
            + key.text().substring(0, 40)
            + "\r\n"
            + key.text().substring(40)
            + "\r\n\r\n";
    for (Charset charset : List.of(UTF_8, StandardCharsets.UTF_16LE, StandardCharsets.UTF_16BE)) {
      assertThat(Key.parse(pasted.getBytes(charset)).secret()).isEqualTo(key.secret());
    }
  }

  @Test
  void aCutKeyIsRefusedWithoutShowingIt() {
    String cut = Key.generate().text().substring(0, 60);
    assertThatThrownBy(() -> Key.parse(cut.getBytes(UTF_8)))
        .hasMessageContaining("cut short")
        .hasMessageNotContaining(cut.substring(20));
  }

  @Test
  void anAddedKeyPinsTheServerButCannotPoseAsIt() {
    Key owner = Key.generate();
    Key added = Key.parse(owner.issue().text().getBytes(UTF_8));
    assertThat(added.fingerprint()).isEqualTo(owner.fingerprint());
    assertThat(added.secret()).isNotEqualTo(owner.secret());
    assertThatThrownBy(added::identitySeed).isInstanceOf(SetupException.class);
  }
}
