package dev.larder.server.net;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;

class PathMapperTest {
  private static final RemotePath ROOT = path("sub/dir");

  @Test
  void everyPathOfARequestMoves() {
    Request.Op op = new Request.Op(1, 2);
    Name name = Name.of("n");
    assertThat(
            PathMapper.intoExport(new Request.Rename(op, ref(""), name, ref("a/b"), name, 0), ROOT))
        .isEqualTo(new Request.Rename(op, ref("sub/dir"), name, ref("sub/dir/a/b"), name, 0));
    assertThat(PathMapper.intoExport(new Request.Prefetch(List.of(ref("a"))), ROOT))
        .isEqualTo(new Request.Prefetch(List.of(ref("sub/dir/a"))));
  }

  @Test
  void aPlaceWithoutANameGetsNone() {
    Expected file = new Expected(5, Version.NONE);
    Change change =
        new Change(
            Change.Kind.RENAME,
            file,
            new Place(3, RemotePath.ROOT),
            new Place(3, path("a")),
            file,
            0,
            AttrChange.ofMode(0),
            new byte[0],
            Optional.empty(),
            0);
    Request.Batch batch =
        (Request.Batch)
            PathMapper.intoExport(new Request.Batch(1, 1, 0, "host", List.of(change)), ROOT);
    assertThat(batch.changes().get(0).place().path()).isEqualTo(RemotePath.ROOT);
    assertThat(batch.changes().get(0).to().path()).isEqualTo(path("sub/dir/a"));
  }

  @Test
  void aReplyHasTheMountsPaths() {
    assertThat(PathMapper.intoMount(conflictAt("sub/dir/a/b"), ROOT)).isEqualTo(conflictAt("a/b"));
    assertThat(PathMapper.intoMount(conflictAt("other/b"), ROOT)).isEqualTo(conflictAt("b"));
  }

  private static Reply conflictAt(String path) {
    return new Reply.Conflicts(List.of(new Reply.Conflict(1, path(path), 2, 3, "why")));
  }

  private static Ref ref(String path) {
    return new Ref(9, path(path));
  }

  private static RemotePath path(String text) {
    return RemotePath.of(text.getBytes(UTF_8));
  }
}
