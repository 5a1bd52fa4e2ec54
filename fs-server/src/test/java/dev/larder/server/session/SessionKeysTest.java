package dev.larder.server.session;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import dev.larder.server.support.Grant;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SessionKeysTest {
  private static final Grant GUEST = new Grant("guest", "ab", false, false, RemotePath.ROOT);
  private static final Grant OTHER = new Grant("guest", "abcd", false, false, RemotePath.ROOT);

  @Test
  void anIdBelongsToItsKeyWhileItsSessionLivesOrHasUploads(@TempDir Path directory) {
    try (StateDir state = new StateDir(directory, false)) {
      SessionKeys keys = new SessionKeys(state);
      keys.note(0x51, GUEST);
      keys.prune(() -> Set.of(0x51L), session -> false);
      keys.prune(Set::of, session -> session == 0x51);
      assertThat(keys.allows(0x51, OTHER)).isFalse();
      assertThat(keys.allows(0x51, GUEST)).isTrue();
      assertThat(keys.allows(0x5, OTHER)).isTrue();

      keys.prune(Set::of, session -> false);
      assertThat(keys.allows(0x51, OTHER)).isTrue();
    }
  }
}
