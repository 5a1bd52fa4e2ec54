package dev.larder.it.faults;

import static dev.larder.protocol.wire.Reply.Deviation.CONFLICT;
import static dev.larder.protocol.wire.Reply.Deviation.YIELDED;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** What a server makes of a batch, alone and after someone else's changes. "~" marks a copy. */
class BatchTest extends BareClients {
  private final Path top = export.resolve("top");
  private Client client;
  private BatchBuilder ours;
  private Reply.Applied reply;

  @BeforeEach
  void start() {
    client = connect();
  }

  @Test
  void everyKindOfChangeIsAppliedOnceHoweverOftenItIsSent() throws IOException {
    given("echo -n 1 > log; echo -n old > saved; echo -n x > gone; mkdir d");
    long gone = ours.key("gone");
    ours.mkdir("new")
        .create("new/f", "one")
        .symlink("new/s", "f")
        .append("log", 1, "2")
        .create("saved", "new")
        .link("new/f", "d/g")
        .write("d/g", "two")
        .rename("new", "d/new")
        .setAttrs("log", AttrChange.ofMode(0600))
        .append("log", 2, "3")
        .remove("gone");
    Request.Batch batch = ours.batch();
    Reply.Applied first = client.call(batch);
    reply = client.call(batch);

    expect("d/", "d/g=two", "d/new/", "d/new/f=two", "d/new/s>f", "log=123", "saved=new");
    assertThat(reply.deviations()).isEmpty();
    assertThat(reply.files()).isEqualTo(first.files()).hasSize(6);
    assertThat(sh("stat -c %a log saved d/new")).isEqualTo("600\n640\n770");
    for (Reply.Applied answer : List.of(first, reply)) {
      assertThat(answer.facts().attr(gone).orElseThrow().links()).isZero();
      assertThat(answer.facts().entries())
          .contains(new Facts.Entry(ours.key(""), Name.of("gone"), 0, true));
      Attr log = answer.facts().named(ours.key(""), Name.of("log")).orElseThrow();
      assertThat(log.leased()).isTrue();
      assertThat(log.version()).isEqualTo(settled("log").version());
    }
    client.call(ours.batch());
    fails(batch, Errno.ESTALE);
    client.call(new Request.DropJournal(ours.journal()));
    assertThat(stateDir.resolve("ledgers/" + Long.toHexString(ours.journal()))).doesNotExist();
  }

  @Test
  void aWriteBeatsARemovalThatIsAppliedAtTheSameTime() throws IOException {
    given("for n in {0..39}; do echo -n old > f$n; done");
    Client rival = connect();
    BatchBuilder theirs = new BatchBuilder(rival, "top");
    for (int n = 0; n < 40; n++) {
      // The write finds its file, and then waits for the sync of the change before it.
      Request.Batch write = ours.create("before" + n, "x").write("f" + n, "new").batch();
      Request.Batch removal = theirs.remove("f" + n).batch();
      CompletableFuture<Reply.Applied> written =
          CompletableFuture.supplyAsync(() -> client.call(write));
      LockSupport.parkNanos(n * 50_000L);
      rival.call(removal);
      written.join();
      assertThat(top.resolve("f" + n)).hasContent("new");
    }
  }

  @Test
  void anAppendOverwritesNoneThatIsMadeDirectlyMeanwhile() throws IOException {
    given("touch log");
    AtomicBoolean done = new AtomicBoolean();
    CompletableFuture<Integer> theirs;
    try (FileOutputStream log = new FileOutputStream(top.resolve("log").toFile(), true)) {
      theirs = CompletableFuture.supplyAsync(() -> appendUntil(done, log));
      for (int n = 0; n < 20; n++) {
        client.call(ours.append("log", n, "+").batch());
      }
      done.set(true);
      theirs.join();
    }
    String log = Files.readString(top.resolve("log"));
    assertThat(List.of(log.replace(".", "").length(), log.replace("+", "").length()))
        .containsExactly(20, theirs.join());
  }

  @Test
  void anAppendKeepsItsHoles() throws IOException {
    given("echo -n 1 > log");
    int large = 3 << 20;
    Ranges holes = Ranges.of(1, 4).addAll(Ranges.of(5, large));
    List<Request.Extent> inline = List.of(new Request.Extent(4, new byte[] {'2'}));
    client.call(
        ours.write("log", new Request.Patch(Version.NONE, large, 0, new Ranges(), inline, holes, 1))
            .batch());
    assertThat(top.resolve("log"))
        .hasBinaryContent(Arrays.copyOf(new byte[] {'1', 0, 0, 0, '2'}, large));
    assertThat(Long.parseLong(sh("stat -c %b log"))).isLessThan(large / 512 / 2);
  }

  private static int appendUntil(AtomicBoolean done, FileOutputStream log) {
    int count = 0;
    for (; !done.get(); count++) {
      try {
        log.write('.');
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
      LockSupport.parkNanos(100_000);
    }
    return count;
  }

  @Test
  void aNewFileGoesBesideAnotherUnlessItIsTheSame() throws IOException {
    given("echo -n base > saved.txt");
    ours.create("a.txt", "ours")
        .create("same", "both")
        .symlink("s", "t")
        .symlink("u", "ours")
        .mkdir("d")
        .create("d/f", "1")
        .mkdir("e")
        .create("e/f", "2")
        .create("saved.txt", "ours");
    after(
        "echo -n theirs > a.txt; echo -n both > same; ln -s t s; ln -s v u; mkdir d; touch d/g e; echo -n edit >> saved.txt",
        CONFLICT,
        CONFLICT,
        CONFLICT,
        CONFLICT);
    expect(
        "a.txt=theirs",
        "a~.txt=ours",
        "same=both",
        "s>t",
        "u>v",
        "u~>ours",
        "d/",
        "d/f=1",
        "d/g=",
        "e=",
        "e~/",
        "e~/f=2",
        "saved.txt=baseedit",
        "saved~.txt=ours");
    assertThat(reply.deviations().get(0).path().last())
        .hasToString("a" + BatchBuilder.MARK + ".txt");
  }

  @Test
  void laterChangesFollowTheCopy() throws IOException {
    given("echo -n base | tee f g h");
    ours.write("f", "1").write("g", "1").write("h", "1").create("n", "1");
    after("echo -n theirs | tee f g h n", CONFLICT, CONFLICT, CONFLICT, CONFLICT);
    ours.write("f", "2").append("f", 1, "3").remove("g").rename("h", "moved").create("n", "2");
    after("true", CONFLICT);
    expect("f=theirs", "f~=23", "g=theirs", "h=theirs", "moved=1", "n=theirs", "n~=2");
  }

  @Test
  void aChangeOfTheOthersFileGoesToItOnceTheMountHasSeenIt() throws IOException {
    given("echo -n base > f");
    ours.write("f", "ours");
    after("echo -n theirs > f", CONFLICT);
    List<Change> seen = new BatchBuilder(client, "top").write("f", "merged").batch().changes();
    client.call(new Request.Batch(ours.journal(), 2, 0, "host", seen));
    expect("f=merged", "f~=ours");
  }

  @Test
  void aWriteMergesOrBringsBackWhatItCan() throws IOException {
    given("mkdir -p d/e m; echo -n 1 | tee same log gone taken m/f d/e/f");
    ours.write("same", "both")
        .append("log", 1, "ours")
        .write("gone", "back")
        .write("taken", "ours")
        .write("m/f", "found")
        .write("d/e/f", "deep")
        .create("d/e/g", "new")
        .append("gone", 4, "!");
    after(
        "echo -n both > same; echo -n theirs >> log; rm -r gone d; echo -n x > t; mv t taken; mv m there",
        CONFLICT);
    expect(
        "same=both",
        "log=1theirsours",
        "gone=back!",
        "taken=x",
        "taken~=ours",
        "there/",
        "there/f=found",
        "d/",
        "d/e/",
        "d/e/f=deep",
        "d/e/g=new");
    assertThat(settled("log").version()).isEqualTo(Version.NONE);
    assertThat(settled("same").version()).isNotEqualTo(Version.NONE);
    ours.write("log", "would lose their line");
    after("true", CONFLICT);
  }

  @Test
  void aRemovalGivesWayToAnEdit() throws IOException {
    given("mkdir d; touch edited replaced absent plain");
    ours.remove("edited").remove("replaced").remove("absent").remove("d").remove("plain");
    after(
        "echo -n x > edited; touch t; mv t replaced; rm absent; touch d/f",
        YIELDED,
        YIELDED,
        YIELDED);
    expect("edited=x", "replaced=", "d/", "d/f=");
  }

  @Test
  void aRenameLosesNoOnesContent() throws IOException {
    given("mkdir p q dir; for f in gone moved a b target edited l; do echo -n $f > $f; done");
    ours.rename("gone", "x")
        .rename("moved", "y")
        .rename("p", "q/p")
        .rename("a", "taken")
        .rename("b", "target")
        .link("l", "taken2")
        .rename("edited", "dir/z")
        .remove("dir/z");
    after(
        "rm gone; mv moved there; mv q p/q; echo -n t | tee taken taken2 target edited; mv dir dir2",
        YIELDED,
        YIELDED,
        YIELDED,
        CONFLICT,
        CONFLICT,
        CONFLICT,
        YIELDED);
    expect(
        "there=moved",
        "p/",
        "p/q/",
        "taken=t",
        "taken~=a",
        "target=t",
        "target~=b",
        "l=l",
        "taken2=t",
        "taken2~=l",
        "dir2/",
        "dir2/z=t");
  }

  @Test
  void attributesSpareTheTimesOfAnothersEdit() {
    given("touch gone edited plain");
    AttrChange change = AttrChange.ofMode(0600).then(AttrChange.ofTimes(0, 5_000_000_000L));
    ours.setAttrs("gone", change).setAttrs("edited", change).setAttrs("plain", change);
    after("rm gone; echo x > edited; touch -d @9 edited", YIELDED);
    assertThat(sh("stat -c '%a %Y' edited plain")).isEqualTo("600 9\n600 5");
  }

  @Test
  void aBatchWaitsForItsStages() throws IOException {
    given("true");
    ours.create("first", "1")
        .create(
            "f",
            new Request.Patch(Version.NONE, 3, 77, Ranges.of(0, 3), List.of(), new Ranges(), -1));
    Request.Batch batch = ours.batch();
    assertThat(client.call(batch).needsStage()).isTrue();
    expect();
    client.call(
        new Request.Stage(77, List.of(new Request.Extent(0, "abc".getBytes(UTF_8))), true, false));
    assertThat(client.call(batch).needsStage()).isFalse();
    assertThat(client.call(batch).needsStage()).isFalse();
    expect("first=1", "f=abc");
  }

  @Test
  void aMalformedBatchChangesNothing() throws IOException {
    given("true");
    fails(
        ours.create("a", "1").create("hole", BatchBuilder.patch("x", 5, -1)).batch(), Errno.EINVAL);
    fails(ours.create("b", "1").symlink("s", "").batch(), Errno.EINVAL);
    fails(new Request.Batch(ours.journal(), -1, 0, "", List.of()), Errno.EINVAL);
    Client released = connect(Request.PROTOCOL_VERSION);
    assertThatThrownBy(() -> released.call(ours.create("c", "1").batch()))
        .hasMessageContaining("protocol 2");
    expect();
  }

  @Test
  void fullBatchesOfATreeGoThrough() throws IOException {
    given("true");
    client.call(new Request.Delegate(ours.ref(""), ours.ref(""), 0));
    List<String> files = new ArrayList<>();
    for (int i = 0; i < 1000; i++) {
      if (i % 10 == 0) {
        ours.mkdir("d" + i / 10);
      }
      files.add("d" + i / 10 + "/f" + i);
      ours.create(files.get(i), "x".repeat(2000));
    }
    assertThat(drain()).isEqualTo(100);
    files.forEach(file -> ours.setAttrs(file, AttrChange.ofMode(0600)));
    drain();
    files.forEach(ours::remove);
    for (int i = 0; i < 100; i++) {
      ours.remove("d" + i);
    }
    drain();
    expect();
  }

  /** Returns how many new directories were delegated. */
  private int drain() {
    int delegated = 0;
    while (ours.pending() > 0) {
      reply = client.call(ours.batch(Math.min(ours.pending(), Limits.BATCH_CHANGES)));
      assertThat(reply.deviations()).isEmpty();
      delegated += reply.delegated().size();
    }
    return delegated;
  }

  private void given(String script) {
    sh(script);
    ours = new BatchBuilder(client, "top");
  }

  /** Sends our changes, twice, after someone has run this in the export. */
  private void after(String theirs, Reply.Deviation... deviations) {
    sh(theirs);
    Request.Batch batch = ours.batch();
    reply = client.call(batch);
    assertThat(reply.deviations()).extracting(Reply.Deviated::kind).containsExactly(deviations);
    assertThat(client.call(batch).deviations()).isEqualTo(reply.deviations());
  }

  private String sh(String script) {
    return sh("top", script);
  }

  private void expect(String... contents) throws IOException {
    assertThat(BatchBuilder.contents(top)).containsExactlyInAnyOrder(contents);
  }

  private Reply.Settled settled(String path) {
    return reply.files().stream()
        .filter(file -> file.key() == ours.key(path))
        .findAny()
        .orElseThrow();
  }

  private void fails(Request.Batch batch, int errno) {
    assertThatThrownBy(() -> client.call(batch))
        .isInstanceOfSatisfying(FsException.class, e -> assertThat(e.errno()).isEqualTo(errno));
  }
}
