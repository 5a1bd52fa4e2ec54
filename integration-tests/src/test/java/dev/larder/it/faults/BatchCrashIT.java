package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The server dies, loses power or runs out of room in the middle of a batch. */
class BatchCrashIT {
  private static final String FILES = "mkdir d; for f in log a b c d/x; do echo -n $f > $f; done";
  private static final boolean TRIES_EVERY_STEP = Boolean.getBoolean("larder.everyStep");

  @RegisterExtension final Rig rig = new Rig();

  private final Tripwire tripwire = new Tripwire(rig);
  private Server server;
  private Client client;
  private int directories;

  @AfterEach
  void disconnect() {
    client.close();
  }

  @Test
  @Tag("long")
  @Timeout(3600)
  void aBatchSurvivesAKillAtAnyStep() throws IOException {
    start(rig.dir("disk"), rig.dir("disk"));
    walk(List.of(), TRIES_EVERY_STEP ? 1 : Sample.of(74, 37));
  }

  @Test
  @Timeout(3600)
  void aBatchSurvivesAPowerLossAtAnyStep() throws IOException {
    List<LoopDisk> disks = List.of(new LoopDisk(rig, "first"), new LoopDisk(rig, "second"));
    start(disks.get(0).dir(), disks.get(1).dir());
    walk(disks, TRIES_EVERY_STEP ? 1 : Sample.of(86, 43));
  }

  @Test
  @Timeout(3600)
  void aBatchThatMeetsOthersChangesEndsAlikeAfterAKill() throws IOException {
    start(rig.dir("disk"), rig.dir("disk"));
    int stride = TRIES_EVERY_STEP ? 1 : Sample.of(82, 41);
    boolean answered = false;
    for (int step = stride; !answered; step += stride) {
      BatchBuilder ours = newTree().cache(top());
      ours.create("a", "saved").write("b", "written").rename("c", "e").create("c", "new");
      ours.mkdir("n").create("n/f", "ours").create("n/same", "same").rename("n", "m");
      ours.mkdir("own").create("own/f", "ours").rename("own", "moved");
      ours.create("d/f", "ours").rename("d/f", "f");
      Request.BatchFrom batch = ours.withBases(ours.batch());
      rig.shell()
          .with("TOP", top())
          .ok(
              """
              cd "$TOP"; mv a z; cp b t; mv t b; touch c; rm -r d
              mkdir n; echo -n theirs > n/f; echo -n same > n/same
              """);
      tripwire.arm(step, Tripwire.KILL, 1);
      answered =
          client.send(Request.Lane.DEMAND, batch).handle((reply, died) -> died == null).join();
      server.kill();
      server.awaitExit();
      String calls = "step " + step + " after " + tripwire.disarm();
      server.start();
      client = client.reconnect(server);
      client.call(batch);
      client.call(new Request.Ready());
      assertThat(String.join(" ", contents()))
          .as(calls)
          .isEqualTo(
              "b=written c=new e=c f=ours log=log m/ m/f=ours m/same=same moved/ moved/f=ours n/ n/f=theirs n/same=same z=saved");
    }
  }

  @Test
  void aFullDiskRefusesWhatNeedsRoomAndNothingElse() throws IOException {
    Path disk = rig.dir("disk");
    rig.shell().exec("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk.toString()).ok();
    start(disk, disk);
    BatchBuilder ours = newTree();
    BatchBuilder later = new BatchBuilder(client, "t1");
    ours.create("big", "x".repeat(1_200_000)).rename("big", "b").create("small", "fits");
    Request.Batch refused = ours.batch();
    List<Reply.Deviated> kept = client.call(refused).deviations();
    assertThat(kept)
        .extracting(Reply.Deviated::kind)
        .containsExactly(Reply.Deviation.REFUSED, Reply.Deviation.BLOCKED);
    assertThat(kept.get(0).errno()).isEqualTo(Errno.ENOSPC);
    assertThat(client.call(refused).deviations()).isEqualTo(kept);

    // Now there is no room even for a new journal's ledger.
    rig.shell().with("DISK", disk).run("cat /dev/zero > \"$DISK/filler\"");
    assertThat(client.call(later.create("new", "x").remove("a").batch()).deviations())
        .singleElement()
        .returns(Errno.ENOSPC, Reply.Deviated::errno);
    assertThat(contents()).containsExactly("b=b", "c=c", "d/", "d/x=d/x", "log=log", "small=fits");

    rig.shell().exec("mount", "-o", "remount,size=8m", disk.toString()).ok();
    assertThat(
            client
                .call(new Request.Batch(ours.journal(), 2, 0, "", refused.changes().subList(0, 2)))
                .deviations())
        .isEmpty();
    assertThat(server.export().resolve("t1/b")).hasSize(1_200_000);
  }

  private static BatchBuilder changes(BatchBuilder ours) {
    return ours.mkdir("n")
        .create("n/f", "1")
        .symlink("n/s", "f")
        .create("a", "saved")
        .rename("b", "n/b")
        .setAttrs("c", AttrChange.ofMode(0600))
        .append("log", 3, "+")
        .write("n/b", "moved")
        .link("c", "n/c")
        .remove("d/x")
        .remove("d")
        .rename("n", "m")
        .remove("c")
        .write("m/c", "linked")
        .append("log", 4, "+")
        .rename("m/f", "a")
        .create("m/f", "2");
  }

  /** Crashes at every so many of the server's disk calls, until a batch has fewer. */
  private void walk(List<LoopDisk> disks, int stride) throws IOException {
    BatchBuilder reference = changes(newTree());
    List<List<String>> prefixes = new ArrayList<>(List.of(contents()));
    while (reference.pending() > 0) {
      client.call(reference.batch(1));
      prefixes.add(contents());
    }
    boolean answered = false;
    for (int step = stride; !answered; step += stride) {
      Request.Batch batch = changes(newTree()).batch();
      disks.forEach(disk -> rig.shell().exec("sync", "-f", disk.dir().toString()).ok());
      tripwire.arm(step, Tripwire.KILL, 1);
      answered =
          client.send(Request.Lane.DEMAND, batch).handle((reply, died) -> died == null).join();
      server.kill();
      server.awaitExit();
      String calls = "step " + step + " after " + tripwire.disarm();
      disks.forEach(LoopDisk::losePower);
      server.start();
      assertThat(answered ? prefixes.subList(prefixes.size() - 1, prefixes.size()) : prefixes)
          .as(calls)
          .contains(contents());

      client = client.reconnect(server);
      Reply.Applied reply = client.call(batch);
      client.call(new Request.Ready());
      assertThat(reply.deviations()).as(calls).isEmpty();
      assertThat(contents()).as(calls).isEqualTo(prefixes.get(prefixes.size() - 1));
      assertThat(Files.getAttribute(top().resolve("m"), "unix:mode")).as(calls).isEqualTo(040770);
    }
  }

  private BatchBuilder newTree() {
    directories++;
    rig.shell().with("TOP", top()).ok("mkdir \"$TOP\"; cd \"$TOP\"; " + FILES);
    return new BatchBuilder(client, "t" + directories);
  }

  private Path top() {
    return server.export().resolve("t" + directories);
  }

  private List<String> contents() throws IOException {
    return BatchBuilder.contents(top());
  }

  private void start(Path exportDisk, Path stateDisk) throws IOException {
    Path export = Files.createDirectory(exportDisk.resolve("export"));
    server =
        rig.serve(
            "server",
            export,
            stateDisk.resolve("state"),
            rig.scratch().resolve("key"),
            tripwire.around(Launch.DEFAULT));
    client = new Client(server, Request.WRITE_BACK_PROTOCOL);
  }
}
