package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.StandardOpenOption;
import org.junit.jupiter.api.Test;

/** Which changes a server reports at once, ahead of the report that waits for their stamps. */
class EarlyNoticeTest extends BareClients {
  @Test
  void aDirectEditIsReportedTwiceUnlessItContinuesAWrite() throws IOException {
    Files.createFile(export.resolve("log"));
    Files.createFile(export.resolve("own"));
    Client client = connect(Request.PROTOCOL_VERSION);
    Ref root = client.find("");
    client.call(new Request.ListDirectory(root, 0));

    Files.createSymbolicLink(export.resolve("link"), export);
    assertThat(reportsOf(client, "link")).isEqualTo(2);

    try (OutputStream log =
        Files.newOutputStream(export.resolve("log"), StandardOpenOption.APPEND)) {
      log.write(1);
      assertThat(reportsOf(client, "log")).as("with the first write").isEqualTo(2);
      log.write(2);
      assertThat(reportsOf(client, "log")).as("with the second").isEqualTo(3);
    }
    assertThat(reportsOf(client, "log")).as("with its close").isEqualTo(5);

    client.call(new Request.Remove(client.newOp(), root, Name.of("own"), false));
    assertThat(reportsOf(client, "own")).as("echoes").isLessThan(2);
  }

  private static long reportsOf(Client client, String name) {
    client.call(new Request.CatchUp());
    return client.notices().stream()
        .flatMap(notice -> ((Notice.Update) notice).facts().entries().stream())
        .filter(entry -> entry.name().equals(Name.of(name)))
        .count();
  }
}
