package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ConflictRetentionTest {
  @Test
  void aCopyThatWasSetAsideOutlastsTheLimits(@TempDir Path root) {
    Conflicts conflicts = new Conflicts(new StateDir(root, false));
    for (long id = 1; id <= 2; id++) {
      conflicts.describe(
          id,
          new ConflictMessages.Sides("m", id == 1, 0, 0, true),
          base -> base.write(0, new byte[] {7}));
      conflicts.keep(id, RemotePath.ROOT, 0, "", content -> {});
      Path note = root.resolve("conflicts").resolve(Disk.nameOf(id) + ".note");
      Disk.replace(
          note, Sealed.seal(new Reply.Conflict(id, RemotePath.ROOT, 0, 1, "from 1970")), false);
    }
    conflicts.prune();
    assertThat(conflicts.list()).extracting(Reply.Conflict::id).containsExactly(1L);
    assertThat(conflicts.readBase(1, 0)).containsExactly(7);
    conflicts.drop(1);
    assertThat(root.resolve("conflicts")).isEmptyDirectory();
  }
}
