package dev.larder.proxy.files.inode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Version;
import org.junit.jupiter.api.Test;

class ShownIdentityTest {
  private static final long SECOND = 1_000_000_000;
  private static final long WRITTEN = 100 * SECOND + 500;

  /** On a disk with whole seconds. */
  private static final Attr STORED = attr(7, 100 * SECOND, 100 * SECOND);

  private static final ShownIdentity KEPT =
      ShownIdentity.keeping(attr(99, WRITTEN, WRITTEN), STORED);

  private static Attr attr(long id, long mtime, long ctime) {
    return new Attr(id, Mode.FILE | 0644, 1, 0, 0, 0, 5, 1, 0, mtime, ctime, Version.NONE, false);
  }

  private static Attr shown(ShownIdentity identity, Attr attr) {
    return identity.after(attr).applyTo(attr);
  }

  @Test
  void anUnchangedFileKeepsItsTimesWhateverItsVersionIsCalled() {
    Attr shown = shown(KEPT, STORED.withVersion(Version.provisional(), true));
    assertThat(shown.mtime()).isEqualTo(WRITTEN);
    assertThat(shown.ctime()).isEqualTo(WRITTEN);
  }

  @Test
  void eachChangeWithinOneTickMovesCtimeForwards() {
    Attr first = AttrChange.ofMode(0600).applyTo(STORED);
    Attr second = AttrChange.ofMode(0400).applyTo(STORED);
    assertThat(shown(KEPT, first).ctime()).isGreaterThan(WRITTEN);
    assertThat(shown(KEPT.after(first), second).ctime()).isGreaterThan(shown(KEPT, first).ctime());
  }

  @Test
  void aLaterChmodShowsTheServersCtimeAndLeavesMtime() {
    Attr shown = shown(KEPT, attr(7, 100 * SECOND, 105 * SECOND));
    assertThat(shown.ctime()).isEqualTo(105 * SECOND);
    assertThat(shown.mtime()).isEqualTo(WRITTEN);
  }

  @Test
  void aLaterWriteLeavesOnlyTheNumber() {
    ShownIdentity after = KEPT.after(attr(7, 105 * SECOND, 105 * SECOND));
    assertThat(after).isEqualTo(ShownIdentity.of(99));
  }

  @Test
  void aClockThatWasFarAheadDoesNotHideLaterChanges() {
    ShownIdentity ahead = ShownIdentity.keeping(attr(99, WRITTEN, 9000 * SECOND), STORED);
    assertThat(shown(ahead, attr(7, 100 * SECOND, 105 * SECOND)).ctime()).isEqualTo(105 * SECOND);
  }

  @Test
  void aChangeDuringThePublishMovesCtime() {
    ShownIdentity changed = ShownIdentity.changedSince(attr(99, WRITTEN, WRITTEN), null);
    assertThat(shown(changed, STORED).ctime()).isGreaterThan(WRITTEN);
  }
}
