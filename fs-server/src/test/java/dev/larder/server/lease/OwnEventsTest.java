package dev.larder.server.lease;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Facts;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import java.util.List;
import java.util.function.Supplier;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Which of the kernel's real events are left for the watcher after a mount's request. */
class OwnEventsTest extends LeasedRoot {
  private static final Name FILE = Name.of("f");

  private OwnEvents own;

  @BeforeEach
  void watch() {
    own = new OwnEvents(announcer.echoes(), leases::watched);
  }

  @Test
  void whatCameBeforeAnAnnouncementIsLeftOut() {
    announce(() -> create(FILE));
    assertThat(reported(true, 0)).isEmpty();
    announce(() -> At.remove(root.fd(), FILE, false));
    assertThat(reported(true, 0)).isEmpty();
  }

  @Test
  void whatComesAfterItIsReportedEvenIfTheNameEndsAsAnnounced() {
    create(FILE);
    announce(() -> At.remove(root.fd(), FILE, false));
    create(FILE);
    At.remove(root.fd(), FILE, false);
    assertThat(reported(true, 0)).containsExactly("f");
  }

  @Test
  void anEditThatTheKernelMergesIntoAnAnnouncedEventIsReported() {
    create(FILE);
    announce(() -> chmod(0600));
    chmod(0640);
    assertThat(reported(true, 0)).containsExactly("f");
  }

  @Test
  void aMoveThatTheKernelMergesIntoAnAnnouncedOneIsReported() {
    Disk.createDirectories(store.directory.resolve("unwatched"));
    Fd unwatched = store.item("unwatched").fd();
    inotify.drain(100);
    Runnable moveIn =
        () -> {
          At.mknod(unwatched, FILE, 0100644, 0);
          At.rename(unwatched, FILE, root.fd(), FILE, 0);
          settle(FILE);
        };
    announce(moveIn);
    moveIn.run();
    assertThat(reported(true, 0)).containsExactly("f");
  }

  @Test
  void aVersionThatHasNotSettledIsReportedAgain() {
    Facts facts = announce(() -> At.mknod(root.fd(), FILE, 0100644, 0));
    // On a slow machine it may have settled before it was described.
    boolean isProvisional = facts.attrs().get(0).version().isProvisional();
    assertThat(reported(true, 0)).hasSize(isProvisional ? 1 : 0);
  }

  @Test
  void aRunningBatchPutsItsEventsOffButNotForLongNorForAMountThatCatchesUp() {
    Announcement batch = announcer.begin().name(root, FILE);
    announcer.run(
        a.session(),
        batch,
        () -> {
          create(FILE);
          batch.expectEcho(root, FILE);
          assertThat(reported(true, 0)).isEmpty();
          assertThat(reported(true, OwnEvents.PATIENCE_MILLIS)).containsExactly("f");
          chmod(0600);
          assertThat(reported(false, 0)).containsExactly("f");
          chmod(0640);
          assertThat(reported(true, 0)).isEmpty();
          create(Name.of("other"));
        });
    assertThat(reported(true, 0)).containsExactly("other");
  }

  @Test
  void neitherEndOfARunningRenameIsReportedButAnotherFileInItsPlaceIs() {
    Name moved = Name.of("moved");
    create(FILE);
    Announcement rename = announcer.begin();
    rename.expectAbsent(root, FILE);
    rename.expectArrival(root, moved, store.item("f"));
    At.rename(root.fd(), FILE, root.fd(), moved, 0);
    Supplier<List<Facts.Entry>> told =
        () ->
            announcer
                .begin()
                .ofDirectEdits()
                .name(root, FILE)
                .name(root, moved)
                .send(null)
                .entries();
    assertThat(told.get()).isEmpty();
    assertThat(reported(true, 0)).isEmpty();
    rename.expectEcho(root, moved);
    assertThat(told.get()).isEmpty();

    create(FILE);
    At.rename(root.fd(), FILE, root.fd(), moved, 0);
    assertThat(told.get()).extracting(Facts.Entry::name).containsExactly(moved);
  }

  @Test
  void aFileThatHasTheMadeUpNameOfAnUnnamedOneIsDescribed() {
    try (Item unnamed = store.export.item(At.openUnnamed(root.fd(), 0600), root, FILE)) {
      Name madeUp = Name.of("#" + unnamed.stat().inode());
      Announcement announcement = announcer.begin();
      announcement.unnamed(root, unnamed);
      Facts facts = announcer.run(a.session(), announcement, () -> create(madeUp));
      assertThat(facts.entries()).extracting(Facts.Entry::name).containsExactly(madeUp);
    }
  }

  @Test
  void aFileThatHasChangedSinceItWasSeenIsLookedAtAgain() {
    create(FILE);
    Announcement announcement = announcer.begin().name(root, FILE);
    announcement.sighted(store.item("f"));
    Facts facts = announcer.run(a.session(), announcement, () -> chmod(0604));
    assertThat(facts.attrs().get(0).mode()).isEqualTo(0100604);
  }

  private Facts announce(Runnable change) {
    return announcer.run(a.session(), announcer.begin().name(root, FILE), change);
  }

  private void create(Name name) {
    At.mknod(root.fd(), name, 0100644, 0);
    settle(name);
  }

  private void chmod(int mode) {
    try (Fd file = At.open(root.fd(), FILE, Posix.O_PATH, 0)) {
      Inodes.chmod(file, mode);
    }
    settle(FILE);
  }

  private void settle(Name name) {
    Item file = store.item(name.toString());
    store.versions.created(file.id(), file.stat());
  }

  private List<String> reported(boolean mayPostpone, long millis) {
    List<Inotify.Event> events = inotify.drain(100);
    return own.without(events, inotify.drained(), mayPostpone, millis).stream()
        .map(event -> String.valueOf(event.name()))
        .distinct()
        .toList();
  }
}
