package dev.larder.server.store;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Item;
import java.nio.file.Path;
import java.util.Set;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SiblingWorkTest {
  private static final Request.Op OP = new Request.Op(7, 1);

  @TempDir Path scratch;
  private TestStore there;
  private TestStore here;
  private Item item;

  @BeforeEach
  void tearAFileOnTheOtherMachine() {
    there = new TestStore(scratch, "there");
    here = new TestStore(scratch, "here");
    item = there.write("f", "old content");
    there.overwrite(OP, item, item.id(), 0, "new");
  }

  @AfterEach
  void stop() {
    there.close();
    here.close();
  }

  @Test
  void aDeadServersTornFileIsPutBack() {
    there.close();
    takeUp(8, true);
    assertThat(here.directory.resolve("f")).hasContent("old content");
    assertThat(scratch.resolve("there/journal")).isEmptyDirectory();
  }

  @Test
  void aDeadServersCommittedPublishStaysAndIsNotMadeAgain() {
    there.receipts.write(OP, Reply.Outcome.APPENDED, item.id(), 1, true);
    there.close();
    takeUp(OP.session(), true);
    assertThat(here.directory.resolve("f")).hasContent("new content");
    assertThat(here.receipts.find(OP)).isPresent();
  }

  @Test
  void aLivingServersChangeIsLeftAloneAndItsMountWaits() {
    takeUp(8, true);
    assertThatThrownBy(() -> takeUp(OP.session(), true)).hasMessageContaining("still under way");
    assertThat(here.directory.resolve("f")).hasContent("new content");
  }

  @Test
  void aChangeOnTheOtherMachinesOwnDiskIsLeftThere() {
    there.close();
    takeUp(8, false);
    assertThat(here.directory.resolve("f")).hasContent("new content");
    assertThat(scratch.resolve("there/journal")).isNotEmptyDirectory();
  }

  @Test
  void aDeadServersConflictsCanBeRecoveredHere() {
    there.conflicts.keep(5, item.path(), 1, "lost", copy -> copy.write(0, new byte[] {42}));
    there.close();
    takeUp(8, true);
    assertThat(here.conflicts.list()).extracting(Reply.Conflict::id).contains(5L);
    assertThat(here.conflicts.read(5, 0)).containsExactly(42);
  }

  @Test
  void aTornFileIsWithheldWhileItsDeadServersLockLastsAndThenPutBack() {
    SiblingWork work = takeUp(8, true);
    assertThatThrownBy(() -> here.inodeLocks.write(item.id()))
        .hasMessageContaining("another machine");
    there.close();
    work.retry();
    assertThat(here.directory.resolve("f")).hasContent("old content");
    here.inodeLocks.write(item.id()).close();
  }

  @Test
  void aTornFileThatWasRenamedIsPutBack() {
    there.close();
    Disk.rename(here.directory.resolve("f"), here.directory.resolve("g"));
    takeUp(8, true);
    assertThat(here.directory.resolve("g")).hasContent("old content");
  }

  private SiblingWork takeUp(long session, boolean isShared) {
    SiblingWork work =
        new SiblingWork(
            here.state, here.export, here.intents, here.receipts, here.conflicts, here.inodeLocks);
    work.takeUp(scratch.resolve("there"), Set.of(session), any -> isShared);
    return work;
  }
}
