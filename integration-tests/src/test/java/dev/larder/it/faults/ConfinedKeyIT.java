package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Key;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.KeyRing;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * What the server itself enforces, whatever a mount asks: a key's path, and {@code --read-only}.
 */
class ConfinedKeyIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Server server;
  private static Client owner;
  private static Client guest;

  @BeforeAll
  static void connect() {
    server = RIG.serve("server");
    RIG.shell()
        .ok(
            "cd server-export; mkdir inside outside; echo secret > outside/file; ln -s ../outside inside/link");
    Key key =
        new KeyRing(server.stateDir())
            .add(Key.load(server.keyFile()), "guest", false, Client.named("inside").path());
    owner = new Client(server, Request.WRITE_BACK_PROTOCOL);
    guest = new Client(server, key, Request.WRITE_BACK_PROTOCOL);
  }

  @Test
  void neitherAPathNorAnIdLeadsOutside() {
    Ref file = owner.find("outside/file");
    Version version = owner.stat(file).version();
    for (Ref ref : List.of(file, Client.named("link/file"), new Ref(file.id(), RemotePath.ROOT))) {
      assertRefused(
          guest, new Request.Open(ref, 0, Version.NONE, false, true), Errno.ENOENT, Errno.ESTALE);
      assertRefused(
          guest,
          new Request.Read(ref, guest.newNumber(), version, 0, List.of(new byte[0])),
          Errno.ESTALE);
      assertRefused(
          guest,
          new Request.Link(guest.newOp(), ref, Client.named(""), Name.of("mine")),
          Errno.ENOENT,
          Errno.ESTALE);
    }
    Ref directory = owner.find("outside");
    assertThat(guest.call(new Request.ListTree(List.of(directory), 100)).directories()).isEmpty();
    assertThat(guest.create(directory, Client.named("outside/new"), new byte[1]).outcome())
        .isEqualTo(Reply.Outcome.SET_ASIDE);
    assertThat(server.export().resolve("outside/new")).doesNotExist();
  }

  @Test
  void contentIsFoundDescribedAndCopiedOnlyInside() throws IOException {
    byte[] secret = new byte[Blocks.SIZE];
    new Random(1).nextBytes(secret);
    Files.write(server.export().resolve("outside/large"), secret);
    RIG.shell().ok("cd server-export; ln -s ../outside/large inside/pointer");
    Ref file = owner.find("outside/large");
    List<Ref> ways =
        List.of(
            file,
            Client.named("link/large"),
            Client.named("pointer"),
            new Ref(file.id(), RemotePath.ROOT));
    assertThat(taken(owner, file, ways, secret)).isEqualTo(secret.length);
    Version version = owner.stat(file).version();
    for (Ref ref : ways) {
      assertThat(taken(guest, ref, ways, secret)).isZero();
      Request.Read read =
          new Request.Read(ref, guest.newNumber(), version, 0, List.of(new byte[0]));
      for (Request<?> request :
          List.<Request<?>>of(
              new Request.ListPieces(read),
              new Request.ReadParts(read, Ranges.of(0, 1)),
              new Request.StageCopy(newStage(guest), read, 0, 0, 1))) {
        assertRefused(guest, request, Errno.ESTALE, Errno.EINVAL);
      }
    }
    Files.write(server.export().resolve("inside/large"), secret);
    assertThat(taken(guest, Client.named("new"), List.of(), secret)).isEqualTo(secret.length);
  }

  /** The id shows in history and in the names of hidden files. */
  @Test
  void theIdOfAnAbsentSessionDoesNotLeadToItsUploads() {
    Server restarted = RIG.serve("restarted");
    RIG.dir("restarted-export/inside");
    Key key =
        new KeyRing(restarted.stateDir())
            .add(Key.load(restarted.keyFile()), "guest", false, Client.named("inside").path());
    Client uploader = new Client(restarted, Request.WRITE_BACK_PROTOCOL);
    byte[] secret = {1, 2, 3};
    uploader.call(new Request.Stage(7, List.of(new Request.Extent(0, secret)), false, true));
    restarted.kill();
    restarted.awaitExit();
    restarted.start();

    assertThatThrownBy(() -> new Client(restarted, key, uploader).close())
        .hasMessageContaining("another key");
    try (Client back = uploader.reconnect(restarted)) {
      assertThat(back.call(new Request.ReadStage(7, 0, 3)).data()).isEqualTo(secret);
    }
  }

  private static Request.Stage newStage(Client client) {
    return new Request.Stage(client.newNumber(), List.of(), false, false);
  }

  private static long taken(Client client, Ref file, List<Ref> sources, byte[] content) {
    Request.Offer offer = new Request.Offer(newStage(client), file, sources, 0, Pieces.of(content));
    return client.call(offer).places().total();
  }

  @Test
  void aBatchStaysInside() throws IOException {
    RIG.shell()
        .ok("cd server-export/outside; mkdir batch; for f in a b c; do echo old > batch/$f; done");
    Request.Batch batch =
        new BatchBuilder(owner, "outside/batch")
            .write("a", "new")
            .remove("b")
            .rename("c", "d")
            .create("e", "new")
            .batch();
    guest.call(batch);
    assertThat(BatchBuilder.contents(server.export().resolve("outside/batch")))
        .containsExactly("a=old\n", "b=old\n", "c=old\n");
    assertThat(BatchBuilder.contents(server.export().resolve("inside/outside/batch")))
        .containsExactly("a=new", "e=new");
  }

  @Test
  void aFileThatIsMovedOutIsGoneAndItsNewNameIsNotTold() {
    RIG.shell().ok("cd server-export/inside; mkdir leaves; echo text > leaves/file");
    Ref file = guest.find("leaves/file");
    Ref leaves = guest.find("leaves");
    guest.call(new Request.ListDirectory(Client.named(""), 0));
    owner.call(
        new Request.Rename(
            owner.newOp(),
            owner.find("inside"),
            Name.of("leaves"),
            owner.find("outside"),
            Name.of("private"),
            0));
    owner.create(
        owner.find("outside/private"), Client.named("outside/private/private too"), new byte[1]);

    assertRefused(guest, new Request.GetAttr(file), Errno.ESTALE);
    List<Notice.Update> updates =
        guest.notices().stream()
            .filter(Notice.Update.class::isInstance)
            .map(Notice.Update.class::cast)
            .toList();
    assertThat(updates.toString()).contains("leaves").doesNotContain("private");
    assertThat(updates).anyMatch(update -> update.forgotten().contains(leaves.id()));
  }

  @Test
  void conflictsElsewhereCanBeNeitherListedNorReadNorDropped() {
    Ref gone = new Ref(12_345, RemotePath.ROOT);
    owner.create(gone, Client.named("outside/gone/theirs"), new byte[] {1});
    owner.create(gone, Client.named("inside/gone/ours"), new byte[] {2});
    long theirs = conflict(owner, "outside/gone/theirs").id();

    assertThat(guest.call(new Request.ReadConflict(conflict(guest, "gone/ours").id(), 0)).data())
        .containsExactly(2);
    List<Reply.Conflict> listed = guest.call(new Request.ListConflicts()).conflicts();
    assertThat(listed).noneMatch(each -> each.id() == theirs);
    assertThat(guest.call(new Request.Heartbeat()).conflicts()).isEqualTo(listed.size());
    assertRefused(guest, new Request.ReadConflict(theirs, 0), Errno.ENOENT);
    guest.call(new Request.DropConflict(theirs));
    assertThat(owner.call(new Request.ReadConflict(theirs, 0)).data()).containsExactly(1);
  }

  @Test
  void aReadOnlyServerRefusesEvenItsOwner() {
    Server fixed = RIG.serve("fixed", Launch.with("--read-only"));
    RIG.shell().ok("echo text > fixed-export/file");
    try (Client client = new Client(fixed, Request.WRITE_BACK_PROTOCOL)) {
      assertRefused(
          client,
          new Request.Remove(client.newOp(), Client.named(""), Name.of("file"), false),
          Errno.EROFS);
      assertRefused(client, new BatchBuilder(client, "").remove("file").batch(), Errno.EROFS);
    }
    RIG.mount("reader", fixed);
    assertThat(RIG.shell().run("cat reader/file >&2; touch reader/new").stderr())
        .contains("text", "Read-only file system");
  }

  private static Reply.Conflict conflict(Client client, String path) {
    return client.call(new Request.ListConflicts()).conflicts().stream()
        .filter(each -> each.path().toString().equals(path))
        .findFirst()
        .orElseThrow();
  }

  private static void assertRefused(Client client, Request<?> request, int... errnos) {
    assertThat(client.send(Request.Lane.DEMAND, request).join())
        .isInstanceOfSatisfying(
            Reply.Failure.class, failure -> assertThat(errnos).contains(failure.errno()));
  }
}
