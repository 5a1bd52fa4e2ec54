package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Request;
import dev.larder.server.batch.Failpoint;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Other mounts hear of both names of a mount's rename at once, however slow its request is. */
class MoveNoticeTest extends BareClients {
  private Client author;
  private Client other;

  @BeforeEach
  void start() {
    sh("top", "echo text > old; mkdir sub");
    author = connect();
    other = connect();
    other.call(new Request.ListDirectory(other.find("top"), 0));
    other.call(new Request.ListDirectory(other.find("top/sub"), 0));
  }

  @AfterEach
  void stop() {
    Failpoint.listen(Failpoint.NONE);
  }

  @Test
  void inABatch() {
    Failpoint.listen(
        new Failpoint.Listener() {
          @Override
          public void afterChange(Change change) {
            other.call(new Request.CatchUp());
          }
        });
    author.call(new BatchBuilder(author, "top").rename("old", "sub/new").batch());
    assertThat(firstNames()).containsExactlyInAnyOrder("old", "new");
  }

  /** Of the first notice that has one of the two. */
  private List<String> firstNames() {
    return other.notices().stream()
        .map(
            notice ->
                ((Notice.Update) notice)
                    .facts().entries().stream()
                        .map(entry -> entry.name().toString())
                        .filter(List.of("old", "new")::contains)
                        .toList())
        .filter(names -> !names.isEmpty())
        .findFirst()
        .orElseThrow();
  }
}
