package dev.larder.it.faults;

import static dev.larder.protocol.wire.Reply.Deviation.BLOCKED;
import static dev.larder.protocol.wire.Reply.Deviation.CONFLICT;
import static dev.larder.protocol.wire.Reply.Deviation.REFUSED;
import static dev.larder.protocol.wire.Reply.Deviation.YIELDED;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Batches that are sent again to a server which modes bind, as they do an ordinary user's. */
class BatchRetryIT {
  private static final String LARGE = "x".repeat(1_200_000);

  @RegisterExtension final Rig rig = new Rig();

  private final Tripwire tripwire = new Tripwire(rig);
  private Server server;
  private Client client;
  private BatchBuilder ours;
  private int made;

  @BeforeEach
  void start() {
    sh(
        """
        for disk in export state; do mkdir $disk; mount -t tmpfs -o size=1m tmpfs $disk; done
        mkdir export/top; cd export/top
        echo -n log > log; echo -n old > plain; echo -n old > read-only; chmod 444 read-only
        """);
    Launch bound =
        tripwire
            .around(Launch.DEFAULT)
            .andWrapper("setpriv", "--bounding-set", "-dac_override,-dac_read_search");
    server =
        rig.serve(
            "server",
            rig.dir("export"),
            rig.dir("state/larder"),
            rig.scratch().resolve("key"),
            bound);
    client = new Client(server, Request.WRITE_BACK_PROTOCOL);
    ours = new BatchBuilder(client, "top");
  }

  @AfterEach
  void disconnect() {
    client.close();
  }

  @Test
  void oneThatHasClosedItsDirectoryIsAnsweredAgain() {
    Request.Batch batch =
        ours.mkdir("d")
            .mkdir("d/e")
            .create("d/e/f", "1")
            .setAttrs("d", AttrChange.ofMode(0))
            .batch();
    Reply.Applied first = client.call(batch);
    assertThat(first.deviations()).isEmpty();
    assertThat(client.call(batch).files()).isEqualTo(first.files());
  }

  @Test
  void aFileInANewDirectoryInheritsThroughIt() {
    sh("cd export/top; mkdir shared; chgrp 4242 shared; chmod 2775 shared");
    ours = new BatchBuilder(client, "top");
    ours.mkdir("shared/d").create("shared/d/f", "").mkdir("met").create("met/f", "");
    sh("cd export/top; mkdir met; chgrp 4243 met; chmod 2775 met");
    Request.Batch batch = ours.batch();
    assertThat(kinds(batch)).isEmpty();
    assertThat(kinds(batch)).isEmpty();
    assertThat(sh("cd export/top; stat -c '%a %g' shared/d shared/d/f met/f"))
        .isEqualTo("2770 4242\n640 4242\n640 4243");
  }

  @Test
  void oneThatLeftOnlyAReceiptCountsAsBegun() {
    Request.Batch first = ours.mkdir("d").batch();
    client.call(first);
    sh("cp -a state/larder/ledgers before");
    client.call(ours.write("plain", "new").batch());
    server.kill();
    // As after a power loss: the write and its receipt were synced, and the ledger was not.
    sh("cp -a before/. state/larder/ledgers");
    restart();
    Request.Batch probe = new Request.Batch(first.journal(), first.number(), 0, "host", List.of());
    assertThatThrownBy(() -> client.call(probe))
        .isInstanceOfSatisfying(FsException.class, e -> assertThat(Marks.isOvertaken(e)).isTrue());
  }

  @Test
  void aDirectoryStaysWritableForARefusedFile() {
    client.call(ours.mkdir("d").mkdir("d/e").batch());
    ours.create("d/e/f", LARGE).setAttrs("d/e", AttrChange.ofMode(0555));
    Request.Batch batch = ours.setAttrs("d", AttrChange.ofMode(0600)).batch();
    assertThat(kinds(batch)).containsExactly(REFUSED, BLOCKED, BLOCKED);
    sh("mount -o remount,size=8m export");
    assertThat(kinds(asNext(batch))).isEmpty();
    assertThat(sh("cd export/top; stat -c %a d d/e; stat -c %s d/e/f"))
        .isEqualTo("600\n555\n1200000");
  }

  @Test
  void aWriteThatFailedIsNoRivalOfItsRetry() {
    Request.Batch batch = ours.write("plain", LARGE).write("read-only", LARGE).batch();
    assertThat(kinds(batch)).containsExactly(REFUSED, REFUSED);
    server.kill();
    sh("mount -o remount,size=8m export");
    restart();
    assertThat(kinds(asNext(batch))).isEmpty();
    assertThat(sh("cd export/top; stat -c %s plain read-only")).isEqualTo("1200000\n1200000");
  }

  @Test
  void aReadOnlyFileIsWrittenAfterAKillJustBeforeThat() throws IOException {
    Request.Batch batch =
        killedAfter(2, "chmod", () -> ours.write("read-only", "new" + ++made).batch());
    restart();
    assertThat(kinds(batch)).isEmpty();
    assertThat(sh("cat export/top/read-only")).isEqualTo("new" + made);
  }

  @Test
  void aKillWhileAReadOnlyFileIsBeingOpenedLeavesItReadOnly() throws IOException {
    Request.Batch batch =
        killedAfter(1, "chmod", () -> ours.write("read-only", "new" + ++made).batch());
    assertThat(sh("stat -c %a export/top/read-only")).isEqualTo("644");
    restart();
    assertThat(sh("stat -c %a export/top/read-only")).isEqualTo("444");
    assertThat(kinds(batch)).isEmpty();
    assertThat(sh("cd export/top; stat -c %a read-only; cat read-only")).isEqualTo("444\nnew3");
  }

  @Test
  void aWriteThatWasUndoneIsNoRivalOfItsRetryAfterFurtherRestarts() throws IOException {
    Request.Batch batch =
        killedAfter(1, "truncate", () -> ours.write("plain", "new" + ++made).batch());
    server.start();
    assertThat(sh("cat export/top/plain")).isEqualTo("new2");
    server.kill();
    restart();
    assertThat(kinds(batch)).isEmpty();
    assertThat(sh("cat export/top/plain")).isEqualTo("new3");
  }

  @Test
  void whatAKilledServerLeftUnsyncedIsSyncedAlsoOutOfReach() throws IOException {
    Request.Batch batch =
        killedAfter(1, "fsync", () -> ours.mkdir("d" + ++made).mkdir("d" + made + "/e").batch());
    sh("chmod 0 export/top");
    restart();
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    assertThat(kinds(batch)).isEmpty();
    assertThat(tripwire.disarm()).contains("syncfs");
  }

  @Test
  void aFileThatCannotBeOpenedIsSyncedWithItsFilesystem() throws IOException {
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    assertThat(kinds(ours.setAttrs("plain", AttrChange.ofMode(0)).batch())).isEmpty();
    assertThat(tripwire.disarm()).contains("syncfs");
  }

  @Test
  void undoingAnAppendAfterAKillSparesADirectOne() throws IOException {
    Request.Batch batch =
        killedAfter(3, "fsync", () -> ours.append("log", 3 + made++, "+").batch());
    sh("echo -n theirs >> export/top/log");
    restart();
    assertThat(sh("cat export/top/log")).isEqualTo("log++theirs");
    assertThat(kinds(batch)).isEmpty();
    assertThat(sh("cat export/top/log")).isEqualTo("log++theirs+");
  }

  /** The first rename moves their file aside, and the second moves it back. */
  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aSaveMeetsAnEditAlthoughTheServerIsKilledAfterARename(int nth) throws IOException {
    sh("cd export/top; touch f1 f2 f3");
    ours = new BatchBuilder(client, "top");
    sh("cd export/top; echo -n theirs | tee f1 f2 f3");
    Request.Batch batch =
        killedAfter(
            nth,
            "renameat2",
            () -> ours.rename("f" + ++made, "old" + made).create("f" + made, "ours").batch());
    assertThat(sh("cd export/top; ls | grep -x '[a-z]*3'")).isEqualTo(nth == 1 ? "old3" : "f3");
    restart();
    assertThat(kinds(batch)).containsExactly(YIELDED, CONFLICT);
    assertThat(BatchBuilder.contents(server.export().resolve("top")))
        .filteredOn(entry -> entry.contains("3"))
        .containsExactly("f3=theirs", "f3~=ours");
  }

  /** As on NFS, a rename there cannot refuse to replace a file that has only just been made. */
  @Test
  void withoutUnnamedFilesANewFileIsStillLinkedIntoPlace() throws IOException {
    sh("mkdir lower export/top/net; bindfs lower export/top/net");
    ours = new BatchBuilder(client, "top");
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    assertThat(kinds(ours.create("net/f", "new").batch())).isEmpty();
    assertThat(tripwire.disarm()).contains("linkat").doesNotContain("renameat2");
    assertThat(BatchBuilder.contents(rig.dir("lower"))).containsExactly("f=new");
  }

  @Test
  void aReadOnlyFileIsRestoredAlthoughTheStateIsFull() throws IOException {
    killedAfter(1, "truncate", () -> ours.write("read-only", "new" + ++made).batch());
    rig.shell().run("cat /dev/zero > state/filler");
    server.start();
    assertThat(sh("cd export/top; stat -c %a read-only; cat read-only")).isEqualTo("444\nnew2");
  }

  @Test
  void anUnreadableFileIsMadeOnce() throws IOException {
    Request.Batch batch =
        killedAfter(1, "linkat", () -> ours.createUnreadable("f" + ++made, "secret").batch());
    restart();
    assertThat(kinds(batch)).isEmpty();
  }

  @Test
  void anAppendIsMadeOnceThoughItsResultFindsNoRoom() throws IOException {
    Request.Batch batch =
        killedAfter(1, "unlink", () -> ours.append("log", 3 + made++, "+").batch());
    String log = sh("cat export/top/log");
    rig.shell().run("cat /dev/zero > state/filler");
    restart();
    // A mount repeats a batch that has failed, and puts refused changes into the next.
    Request.Batch again;
    try {
      again = kinds(batch).isEmpty() ? batch : asNext(batch);
    } catch (FsException noRoom) {
      again = batch;
    }
    sh("rm state/filler");
    assertThat(kinds(again)).isEmpty();
    assertThat(sh("cat export/top/log")).isEqualTo(log);
  }

  /** Sends one batch to learn its disk calls, and kills the server in a second that is like it. */
  private Request.Batch killedAfter(int nth, String call, Supplier<Request.Batch> next)
      throws IOException {
    // The first of all makes the ledger and the receipts.
    client.call(ours.write("plain", "new").batch());
    client.call(next.get());
    tripwire.arm(Integer.MAX_VALUE, Tripwire.KILL, 1);
    client.call(next.get());
    List<String> calls = tripwire.disarm();
    int[] found =
        IntStream.range(0, calls.size())
            .filter(i -> calls.get(i).matches("f?" + call + "(at)?"))
            .toArray();
    Request.Batch batch = next.get();
    tripwire.arm(found[nth - 1] + 2, Tripwire.KILL, 1);
    assertThat(client.send(Request.Lane.DEMAND, batch)).failsWithin(Duration.ofSeconds(30));
    server.awaitExit();
    tripwire.disarm();
    return batch;
  }

  private void restart() {
    server.start();
    client = client.reconnect(server);
  }

  private static Request.Batch asNext(Request.Batch batch) {
    return new Request.Batch(batch.journal(), batch.number() + 1, 0, "", batch.changes());
  }

  private List<Reply.Deviation> kinds(Request.Batch batch) {
    return client.call(batch).deviations().stream().map(Reply.Deviated::kind).toList();
  }

  private String sh(String script) {
    return rig.shell().ok(script);
  }
}
