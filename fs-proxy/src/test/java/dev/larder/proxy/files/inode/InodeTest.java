package dev.larder.proxy.files.inode;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;

import dev.larder.protocol.Mode;
import dev.larder.proxy.files.inode.Inode.Life;
import java.util.List;
import org.junit.jupiter.api.Test;

class InodeTest extends InodeFixture {
  private static void assertLife(Inode inode, Life life, boolean localOnly, boolean removed) {
    assertThat(inode.life()).isEqualTo(life);
    assertThat(inode.isLocalOnly()).as("local only").isEqualTo(localOnly);
    assertThat(inode.isRemoved()).as("removed").isEqualTo(removed);
    assertThat(inode.isOnServer()).as("on the server").isEqualTo(!localOnly && !removed);
  }

  @Test
  void aDeferredFileGetsItsIdWhenItIsMadeAndKeepsItWhenRemoved() {
    Inode inode = deferred();
    assertLife(inode, Life.DEFERRED, true, false);
    assertThat(inode.id()).isZero();

    inode.madeOnServer(42);
    assertLife(inode, Life.ON_SERVER, false, false);
    assertThat(inode.id()).isEqualTo(42);

    inode.remove();
    assertLife(inode, Life.REMOVED, false, true);
    assertThat(inode.id()).isEqualTo(42);
  }

  @Test
  void aFileRemovedWhileDeferredStaysUnknownToTheServer() {
    Inode inode = deferred();
    inode.remove();
    assertLife(inode, Life.DISCARDED, true, true);

    inode.remove();
    assertLife(inode, Life.DISCARDED, true, true);
  }

  @Test
  void onlyADeferredFileCanBeMade() {
    Inode removed = onServer();
    removed.remove();
    Inode discarded = deferred();
    discarded.remove();

    for (Inode inode : List.of(onServer(), removed, discarded)) {
      Life before = inode.life();
      assertThatIllegalStateException().isThrownBy(() -> inode.madeOnServer(42));
      assertThat(inode.life()).isEqualTo(before);
      assertThat(inode.id()).isNotEqualTo(42);
    }
  }

  @Test
  void aLaterFileWithTheSameIdIsAnotherFile() {
    Inode inode = onServer();
    assertThat(inode.matches(fileAt(version(2)))).isTrue();
    assertThat(inode.matches(attr(ID, Mode.DIRECTORY, 1, version(2)))).isFalse();

    inode.remove();
    assertThat(inode.matches(attr(ID, Mode.FILE, 0, version(2)))).isTrue();
    assertThat(inode.matches(fileAt(version(2)))).isFalse();
  }

  @Test
  void newOpensShareNeitherAPrivateNorASupersededView() {
    Inode inode = onServer();
    written(addView(inode, true));
    written(addView(inode)).supersede();
    assertThat(inode.currentView()).isNull();

    ViewState shared = addView(inode);
    assertThat(inode.currentView()).isSameAs(shared);
  }

  @Test
  void newOpensPreferTheViewWithChanges() {
    Inode inode = onServer();
    ViewState first = addView(inode);
    ViewState second = addView(inode);
    addView(inode);
    assertThat(inode.currentView()).isSameAs(first);

    written(second);
    assertThat(inode.currentView()).isSameAs(second);
  }

  @Test
  void aSupersededViewIsSharedIfTheServerHasNoOtherVersion() {
    Inode removed = onServer();
    removed.remove();

    for (Inode inode : List.of(deferred(), removed)) {
      ViewState view = addView(inode);
      view.supersede();
      assertThat(inode.currentView()).as("%s", inode.life()).isSameAs(view);
    }
  }
}
