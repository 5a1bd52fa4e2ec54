package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import com.github.luben.zstd.Zstd;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Request.Lane;
import dev.larder.protocol.wire.Request.LockAction;
import java.io.IOException;
import java.net.Socket;
import java.net.SocketException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import javax.net.ssl.SSLException;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** One client passes a limit of the server's, most of them lowered here, while mounts go on. */
class LimitsIT {
  private static final int CONNECTIONS = 40;
  private static final int HANDSHAKES = 16;
  private static final int PER_MOUNT = 32;
  private static final int LEASES = 8;
  private static final int STAGED_MIB = 16;

  private static final Launch SERVER =
      Launch.DEFAULT.andJvm(
          "-Xmx256m",
          "-Dlarder.connections=" + CONNECTIONS,
          "-Dlarder.handshakes=" + HANDSHAKES,
          "-Dlarder.handshakeMillis=6000",
          "-Dlarder.requests=" + 2 * PER_MOUNT,
          "-Dlarder.locks=" + PER_MOUNT,
          "-Dlarder.leases=" + LEASES,
          "-Dlarder.holds=" + PER_MOUNT,
          "-Dlarder.stages=" + PER_MOUNT,
          "-Dlarder.stagedBytes=" + (STAGED_MIB << 20));

  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private final Program program = site.program();
  private final List<AutoCloseable> opened = new ArrayList<>();

  @BeforeAll
  static void start() {
    site = Site.of(RIG, RIG.serve("server", SERVER), Launch.DEFAULT);
    site.shell().ok("head -c 1M /dev/urandom > \"$E/large\"");
  }

  @AfterEach
  void otherMountsGoOnMeanwhile() throws Exception {
    try (program) {
      program.run(
          "data = os.urandom(3 * MIB); (B / 'on').write_bytes(data); everywhere('on', data)");
      assertThat(site.server().log()).doesNotContain("\tat ");
    } finally {
      Collections.reverse(opened);
      for (AutoCloseable resource : opened) {
        resource.close();
      }
    }
  }

  @Test
  void aFrameThatIsTooLargeEndsItsConnection() throws Exception {
    Client client = client();
    byte[] bomb = Zstd.compress(new byte[64 << 20]);
    for (byte[] frame :
        List.of(
            frame(Limits.FRAME_BYTES + 1, 0, new byte[0]),
            frame(-1, 0, new byte[0]),
            frame(bomb.length, 64 << 20, bomb),
            frame(bomb.length, Limits.FRAME_BYTES, bomb))) {
      Socket socket = keep(client.seize(Lane.BULK));
      socket.getOutputStream().write(frame);
      assertHangsUp(socket);
    }
  }

  @Test
  void garbageAndIdleConnectionsDoNotKeepAMountOut() throws Exception {
    List<Socket> strangers = new ArrayList<>();
    Random random = new Random(1);
    for (int i = 0; i < 10 * HANDSHAKES; i++) {
      Socket socket = keep(Client.dial(site.server().port()));
      strangers.add(socket);
      if (i % 3 == 0) {
        byte[] garbage = new byte[100];
        random.nextBytes(garbage);
        socket.getOutputStream().write(garbage);
      }
    }
    site.a().remount();
    program.run("(A / 'admitted').write_bytes(b'in'); everywhere('admitted', b'in')");
    // The oldest went to make room, and the last go at the handshake's time limit.
    for (Socket socket : strangers) {
      assertHangsUp(socket);
    }
  }

  @Test
  void connectionsPastTheLimitAreRefused() {
    assertRefused(
        Errno.EUSERS,
        "limit of connections",
        () -> Stream.generate(this::client).limit(CONNECTIONS).forEach(Client::newOp));
    assertThat(opened.size()).isGreaterThan(CONNECTIONS / 4);
  }

  @Test
  void requestsPastTheLimitAreRefused() {
    Client client = client();
    Ref file = client.find("large");
    RangeLock all = RangeLock.wholeFile(LockType.WRITE);
    assertThat(client.call(new Request.Lock(file, 1, true, all, LockAction.TRY)).granted())
        .isTrue();
    Request.Lock waiting = new Request.Lock(file, 2, true, all, LockAction.WAIT);
    List<CompletableFuture<Message>> replies =
        Stream.generate(() -> client.send(Lane.DEMAND, waiting)).limit(1000).toList();
    assertThat(replies.stream().map(CompletableFuture::join).distinct())
        .hasSize(2)
        .contains(new Reply.Failure(Errno.EUSERS, "too many requests in flight"));
    assertThat(client.stat(file).isFile()).isTrue();
  }

  @Test
  void locksPastTheLimitAreRefused() {
    program.run(
        """
        fd = os.open(A / "locks", O_RDWR | O_CREAT)
        lock = lambda number: fcntl.lockf(fd, fcntl.LOCK_EX, 1, 2 * number)
        same([outcome(lock, number) for number in range(%d + 1)], ["ok"] * %<d + ["ENOLCK"])
        fcntl.lockf(os.open(B / "locks", O_RDWR), fcntl.LOCK_EX, 1, 1)
        fcntl.lockf(fd, fcntl.LOCK_UN, 1, 0)
        lock(1000)
        """
            .formatted(PER_MOUNT));
  }

  @Test
  void pastTheLimitOfLeasesAMountAsksOnEveryUse() {
    program.run(
        """
        files = [f"leases/{number}/f" for number in range(%d + 4)]
        for name in files:
            (B / name).parent.mkdir(parents=True)
        for content in (b"old", b"newer"):
            for name in files:
                (B / name).write_bytes(content)
                same((A / name).read_bytes(), content)
        run("rm", "-r", B / "leases")
        """
            .formatted(LEASES));
    assertThat(site.server().log()).contains("limit of leases");
  }

  @Test
  void stagedBytesPastTheLimitAreRefused() {
    program.run("(A / 'staged').write_bytes(b'old')");
    program.fails(
        "EDQUOT", "(A / 'staged').write_bytes(noise(%d * MIB))".formatted(2 * STAGED_MIB));
    program.run("everywhere('staged', b'old')");
    Litter.awaitNone(site.server());
  }

  @Test
  void uploadsAndDownloadsPastTheLimitAreRefused() {
    Client client = client();
    Ref file = client.find("large");
    List<Request.Extent> oneByte = List.of(new Request.Extent(0, new byte[1]));
    ThrowingCallable upload =
        () -> client.call(new Request.Stage(client.newNumber(), oneByte, false, false));
    ThrowingCallable download =
        () -> client.call(new Request.Open(file, client.newNumber(), Version.NONE, false, false));
    for (int i = 0; i < PER_MOUNT; i++) {
      assertThatCode(upload).doesNotThrowAnyException();
      assertThatCode(download).doesNotThrowAnyException();
    }
    assertRefused(Errno.EMFILE, "limit of open uploads", upload);
    assertRefused(Errno.EMFILE, "limit of files being fetched", download);
  }

  @Test
  void aClientThatReadsNoRepliesHoldsUpNoOther() throws Exception {
    Client client = client();
    Ref file = client.find("large");
    Version version =
        client.call(new Request.Open(file, 1, Version.NONE, false, false)).attr().version();
    Socket socket = keep(client.seize(Lane.DEMAND));
    List<byte[]> noHashes = Collections.nCopies(Limits.CHUNK_BLOCKS, new byte[0]);
    for (int i = 0; i < 2 * PER_MOUNT; i++) {
      Client.write(socket, new Request.Read(file, 1, version, 0, noHashes));
    }
  }

  @Test
  void clientsThatStopInMidUploadHoldUpNoOther() throws Exception {
    for (int i = 0; i < 5; i++) {
      Socket socket = keep(client().seize(Lane.BULK));
      socket.getOutputStream().write(frame(Limits.FRAME_BYTES, 0, new byte[100]));
    }
  }

  private Client client() {
    return keep(new Client(site.server()));
  }

  private <T extends AutoCloseable> T keep(T resource) {
    opened.add(resource);
    return resource;
  }

  private static byte[] frame(int length, int expanded, byte[] body) {
    short kind = (short) Catalog.KINDS.indexOf(Request.Stage.class);
    ByteBuffer frame = ByteBuffer.allocate(18 + body.length);
    return frame.putInt(length).putInt(expanded).putShort(kind).putLong(1).put(body).array();
  }

  private static void assertRefused(int errno, String reason, ThrowingCallable request) {
    assertThatExceptionOfType(FsException.class)
        .isThrownBy(request)
        .withMessageContaining(reason)
        .matches(refusal -> refusal.is(errno));
  }

  /** A socket that stays open ends the read with a timeout, and so fails the test. */
  private static void assertHangsUp(Socket socket) throws IOException {
    try {
      assertThat(socket.getInputStream().readAllBytes()).hasSizeLessThan(100);
    } catch (SocketException | SSLException reset) {
      assertThat(reset).hasMessageMatching("(?i).*(reset|closed|broken pipe).*");
    }
  }
}
