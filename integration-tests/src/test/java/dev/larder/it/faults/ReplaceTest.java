package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Digest;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.StandardOpenOption;
import java.util.List;
import org.junit.jupiter.api.Test;

/** A rename that crosses a direct edit on the wire. */
class ReplaceTest extends BareClients {
  @Test
  void theServerKeepsAReplacedFileOnceAndOnlyIfItIsNotAsSeen() throws IOException {
    Client client = connect(Request.PROTOCOL_VERSION);
    Ref root = client.find("");
    for (String name : List.of("same", "edited")) {
      client.create(root, Client.named("new"), new byte[] {'n'});
      Version seen = client.create(root, Client.named(name), new byte[] {'o'}).version();
      if (name.equals("edited")) {
        Files.writeString(export.resolve(name), "!", StandardOpenOption.APPEND);
      }
      Request.Replace request =
          new Request.Replace(
              new Request.Rename(client.newOp(), root, Name.of("new"), root, Name.of(name), 0),
              seen,
              Digest.NONE);
      client.call(request);
      client.call(request);
      assertThat(export.resolve(name)).hasContent("n");
    }
    List<Reply.Conflict> kept = client.call(new Request.ListConflicts()).conflicts();
    assertThat(kept)
        .extracting(Reply.Conflict::path)
        .containsExactly(Client.named("edited").path());
    assertThat(client.call(new Request.ReadConflict(kept.get(0).id(), 0)).data())
        .containsExactly('o', '!');
  }
}
