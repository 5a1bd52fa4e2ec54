package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Server;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Request.Lane;
import dev.larder.protocol.wire.Request.LockAction;
import java.util.Collections;
import java.util.List;
import java.util.Random;

/**
 * One busy client of the soak test. It writes a file in its team's directory, and reads the rest.
 */
final class SoakClient implements AutoCloseable {
  static final int TEAM = 10;

  private static final int BLOCKS = 2;
  private static final int SIZE = BLOCKS * Blocks.SIZE;

  private final Server server;
  private final int number;
  private final Ref directory;
  private final Random random;
  private Client client;
  private Version version;

  SoakClient(Server server, int number) {
    this.server = server;
    this.number = number;
    random = new Random(number);
    client = new Client(server);
    directory = client.find(pathOf(""));
    version =
        client
            .create(directory, Client.named(pathOf("file" + number % TEAM)), noise(SIZE))
            .version();
  }

  void step() {
    int choice = random.nextInt(100);
    if (choice < 40) {
      assertThat(client.stat(Client.named(anyFile())).isFile()).isTrue();
    } else if (choice < 45) {
      client.call(new Request.ListDirectory(directory, 0));
    } else if (choice < 70) {
      read(client.find(anyFile()));
    } else if (choice < 82) {
      edit(client.find(pathOf("file" + number % TEAM)));
    } else if (choice < 89) {
      createAndRemove();
    } else if (choice < 99) {
      lock(client.find(anyFile()));
    } else {
      leaveUntidilyAndReturn();
    }
  }

  @Override
  public void close() {
    client.close();
  }

  private void read(Ref file) {
    long hold = client.newNumber();
    Version opened = open(file, hold).attr().version();
    List<byte[]> noHashes = Collections.nCopies(BLOCKS, new byte[0]);
    Reply.Content content =
        client.call(Lane.BULK, new Request.Read(file, hold, opened, 0, noHashes));
    assertThat(content.blocks().stream().mapToInt(block -> block.data().length).sum())
        .isEqualTo(SIZE);
    client.call(new Request.Release(hold));
  }

  private void edit(Ref file) {
    long stage = stageBlock();
    Ranges staged = Ranges.of(0, Blocks.SIZE);
    Request.Patch patch =
        new Request.Patch(version, SIZE, stage, staged, List.of(), new Ranges(), -1);
    Reply.Published published =
        client.call(
            new Request.Publish(client.newOp(), file, 0, false, patch, AttrChange.NONE, 0, false));
    assertThat(published.outcome()).isEqualTo(Reply.Outcome.APPLIED);
    version = published.version();
    client.call(new Request.DropStage(stage));
  }

  private void createAndRemove() {
    Ref file = Client.named(pathOf("temporary" + random.nextLong()));
    client.create(directory, file, noise(Blocks.PAGE));
    client.call(new Request.Remove(client.newOp(), directory, file.path().last(), false));
  }

  private void lock(Ref file) {
    for (LockType type : List.of(LockType.WRITE, LockType.UNLOCK)) {
      client.call(new Request.Lock(file, 1, true, RangeLock.wholeFile(type), LockAction.TRY));
    }
  }

  private void leaveUntidilyAndReturn() {
    Ref file = client.find(anyFile());
    open(file, client.newNumber());
    stageBlock();
    client.call(
        new Request.Lock(file, 1, false, RangeLock.wholeFile(LockType.READ), LockAction.TRY));
    client.close();
    client = new Client(server);
  }

  private Reply.Opened open(Ref file, long hold) {
    return client.call(new Request.Open(file, hold, Version.NONE, false, false));
  }

  private long stageBlock() {
    long stage = client.newNumber();
    List<Request.Extent> block = List.of(new Request.Extent(0, noise(Blocks.SIZE)));
    client.call(Lane.BULK, new Request.Stage(stage, block, false, false));
    return stage;
  }

  private String anyFile() {
    return pathOf("file" + random.nextInt(TEAM));
  }

  private String pathOf(String name) {
    return "team" + number / TEAM + "/" + name;
  }

  private byte[] noise(int size) {
    byte[] bytes = new byte[size];
    random.nextBytes(bytes);
    return bytes;
  }
}
