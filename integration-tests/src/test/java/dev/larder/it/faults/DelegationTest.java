package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.LockType;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.ServerLimits;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** A write-back session has directories to itself, and another session comes along. */
class DelegationTest extends BareClients {
  private Client holder;
  private Client other;
  private BatchBuilder ours;

  @BeforeEach
  void start() {
    holder = connect();
    other = connect();
    sh("top", "mkdir -p d e/e1/e2 g; touch d/f g/f; ln -s f d/s");
    ours = new BatchBuilder(holder, "top");
  }

  @Test
  void everyLookAndEveryChangeRecallsFirst() {
    Ref parent = ours.ref("");
    Ref directory = ours.ref("d");
    Ref file = ours.ref("d/f");
    Name name = Name.of("d");
    List<Request<?>> requests =
        List.of(
            new Request.GetAttr(file),
            new Request.GetAttr(directory),
            new Request.Lookup(directory, Name.of("x"), false),
            new Request.Lookup(parent, name, true),
            new Request.ListDirectory(directory, 0),
            new Request.Open(file, 0, Version.NONE, false, true),
            new Request.Prefetch(List.of(file)),
            new Request.ReadLink(ours.ref("d/s")),
            new Request.GetXattrs(file),
            new Request.Lock(
                file, 1, false, RangeLock.wholeFile(LockType.WRITE), Request.LockAction.TEST),
            new Request.SetAttr(other.newOp(), file, AttrChange.ofMode(0600)),
            new Request.SetAttr(other.newOp(), directory, AttrChange.ofMode(0700)),
            new Request.SetXattr(
                other.newOp(), file, "user.a".getBytes(UTF_8), Optional.of(new byte[1]), 0),
            new Request.Publish(
                other.newOp(),
                file,
                0,
                false,
                BatchBuilder.patch("x", 0, -1),
                AttrChange.NONE,
                0,
                false),
            new Request.Link(other.newOp(), file, parent, Name.of("link")),
            new Request.Remove(other.newOp(), parent, name, true),
            new BatchBuilder(other, "top").create("d/theirs", "").batch(),
            new Request.Rename(other.newOp(), parent, name, parent, Name.of("renamed"), 0),
            new Request.Delegate(directory, directory, 0));
    AtomicInteger drained = new AtomicInteger();
    holder.onRecall(
        recall -> {
          holder.call(ours.create("d/pending", "").batch());
          drained.incrementAndGet();
        });
    for (Request<?> request : requests) {
      int before = drained.get();
      Reply.Delegated granted = delegate(holder, "d");
      assertThat(granted.directories()).as("before %s", request).containsExactly(directory.id());
      other.send(Request.Lane.DEMAND, request).join();
      assertThat(drained).as("%s", request).hasValue(before + 1);
      assertThat(recalls().get(before).sequence()).isGreaterThan(granted.facts().sequence());
    }
  }

  @Test
  void aRecalledFileIsLookedForAgain() {
    Ref file = ours.ref("d/f");
    delegate(holder, "d");
    holder.onRecall(recall -> holder.call(ours.remove("d/f").batch()));
    assertThatThrownBy(() -> other.stat(file)).hasMessageContaining("no longer there");
  }

  @Test
  void aGrantEndsTheOthersLeasesAndTheyGetNoNewOnes() {
    long seen = other.call(new Request.ListDirectory(ours.ref("d"), 0)).facts().sequence();
    Reply.Delegated granted = delegate(holder, "d");
    assertThat(granted.listed()).containsExactly(ours.key("d"));
    assertThat(granted.facts().entries()).hasSize(2).allMatch(Facts.Entry::leased);
    assertThat(granted.facts().attrs()).hasSize(3).allMatch(Attr::leased);
    assertThat(other.notices())
        .singleElement()
        .isInstanceOfSatisfying(
            Notice.Update.class,
            update -> {
              assertThat(update.forgotten())
                  .containsExactlyInAnyOrder(ours.key("d"), ours.key("d/f"), ours.key("d/s"));
              assertThat(update.facts().sequence()).isGreaterThan(seen);
            });

    Facts parent = other.call(new Request.ListDirectory(ours.ref(""), 0)).facts();
    assertThat(parent.attr(ours.key("d")).orElseThrow().leased()).isFalse();
    assertThat(parent.attr(ours.key("e")).orElseThrow().leased()).isTrue();
    holder.call(ours.setAttrs("d", AttrChange.ofMode(0700)).create("d/new", "").batch());
    Facts told = ((Notice.Update) other.notices().get(1)).facts();
    assertThat(told.attrs())
        .filteredOn(Attr::leased)
        .extracting(Attr::id)
        .containsOnly(ours.key(""));

    holder.call(new Request.Undelegate(List.of(ours.key("d"))));
    assertThat(other.stat(ours.ref("d")).leased()).isTrue();
    assertThat(recalls()).isEmpty();
  }

  @Test
  void furtherDirectoriesComeWithoutThoseOfOthersOrThoseAlreadyHad() {
    delegate(other, "g");
    delegate(holder, "e");
    Reply.Delegated granted = holder.call(new Request.Delegate(ours.ref("d"), ours.ref(""), 100));
    assertThat(granted.directories())
        .containsExactly(ours.key("d"), ours.key("e/e1"), ours.key("e/e1/e2"))
        .isEqualTo(granted.listed());
    assertThat(other.notices()).isEmpty();
  }

  @Test
  void aNewDirectoryIsDelegatedOnlyBelowADelegatedOne() {
    delegate(holder, "d");
    Reply.Applied reply = holder.call(ours.mkdir("d/a").mkdir("d/a/b").mkdir("e/c").batch());
    assertThat(reply.delegated())
        .containsExactly(reply.files().get(0).id(), reply.files().get(1).id());
  }

  @Test
  void batchesKeepARecalledMountAliveBeyondALeaseTerm() {
    delegate(holder, "d");
    holder.onRecall(
        recall -> {
          for (int i = 0; i < 11; i++) {
            clock.advance(ServerLimits.LEASE_MILLIS / 5);
            List.of(holder, other).forEach(Client::renewLease);
            holder.call(ours.create("d/n" + i, "").batch());
          }
        });
    assertThat(other.call(new Request.ListDirectory(ours.ref("d"), 0)).facts().entries())
        .hasSize(13);
  }

  @Test
  void twoReplaysIntoEachOthersDirectoriesBothEnd() {
    BatchBuilder theirs = new BatchBuilder(other, "top");
    delegate(holder, "d");
    delegate(other, "g");
    CompletableFuture<Message> first = new CompletableFuture<>();
    CompletableFuture<Message> second = new CompletableFuture<>();
    holder.onRecall(recall -> first.join());
    other.onRecall(recall -> second.join());
    CompletableFuture<Message> one =
        holder.send(Request.Lane.DEMAND, ours.create("g/a", "").batch());
    CompletableFuture<Message> two =
        other.send(Request.Lane.DEMAND, theirs.create("d/b", "").batch());
    CompletableFuture.allOf(one.thenAccept(first::complete), two.thenAccept(second::complete))
        .join();
    assertThat(List.of(one.join(), two.join())).allMatch(Reply.Applied.class::isInstance);
  }

  @Test
  void afterARestartReadersWaitForTheJournals() {
    BatchBuilder theirs = new BatchBuilder(other, "top");
    delegate(holder, "d");
    delegate(other, "g");
    restartServer();
    holder = reconnect(holder);
    other = reconnect(other);
    Client reader = connect(Request.PROTOCOL_VERSION);
    CompletableFuture<Message> listing =
        reader.send(Request.Lane.DEMAND, new Request.ListDirectory(ours.ref("d"), 0));
    other.call(theirs.create("g/theirs", "").batch());
    other.stat(ours.ref("g"));
    other.call(new Request.Ready());
    holder.call(ours.create("d/pending", "").batch());
    assertThat(listing).isNotDone();
    holder.call(new Request.Ready());
    assertThat(((Reply.Listing) listing.join()).facts().entries()).hasSize(3);
  }

  @Test
  void fetchingAheadLeavesADelegatedDirectoryOutAndRecallsNothing() {
    Ref root = ours.ref("");
    Ref own = ours.ref("d");
    Ref free = ours.ref("g");
    delegate(holder, "d");

    Reply.Tree tree = other.call(new Request.ListTree(List.of(root, own), 100));
    assertThat(tree.skipped()).containsExactly(own.id());
    assertThat(tree.directories()).hasSize(5).noneMatch(each -> each.id() == own.id());
    List<Name> names = List.of(Name.of("f"), Name.of("s"), Name.of("absent"));
    Request.FetchFiles fetch =
        new Request.FetchFiles(
            List.of(new Request.Siblings(own, names), new Request.Siblings(free, names)));
    // A file that has just been made has no version yet.
    await().until(() -> !other.call(fetch).files().isEmpty());
    assertThat(other.call(fetch).files())
        .map(Reply.WholeFile::id)
        .containsExactly(ours.ref("g/f").id());
    assertThat(recalls()).isEmpty();
  }

  @Test
  void aServerOnSharedStorageSaysWhyItCannotDelegate() {
    restartOnSharedStorage();
    Client client = connect();
    Ref root = client.find("");
    assertThatThrownBy(() -> client.call(new Request.Delegate(root, root, 0)))
        .hasMessageContaining("--shared-storage")
        .isInstanceOfSatisfying(
            FsException.class, e -> assertThat(e.errno()).isEqualTo(Errno.EOPNOTSUPP));
  }

  private Reply.Delegated delegate(Client client, String path) {
    return client.call(new Request.Delegate(ours.ref(path), ours.ref(path), 0));
  }

  private List<Notice.Recall> recalls() {
    return holder.notices().stream()
        .filter(Notice.Recall.class::isInstance)
        .map(Notice.Recall.class::cast)
        .toList();
  }
}
