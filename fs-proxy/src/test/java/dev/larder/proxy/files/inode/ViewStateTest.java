package dev.larder.proxy.files.inode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.proxy.files.inode.ViewState.Standing;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class ViewStateTest extends InodeFixture {
  private static final FsException FAILURE = new FsException(Errno.EIO, "a write failed");

  private ViewState view;

  @BeforeEach
  void openVersionOne() {
    view = addView(onServer());
  }

  @Test
  void laterContentSupersedesAViewWhichKeepsItsBase() {
    view.compare(fileAt(version(2)), OPENED_AT + 1);

    assertThat(view.standing()).isEqualTo(Standing.SUPERSEDED);
    assertThat(view.base()).isEqualTo(version(1));
    assertThat(view.equalsBase()).isTrue();
  }

  @Test
  void aFactNoLaterThanTheOpenSupersedesNothing() {
    view.compare(fileAt(version(2)), OPENED_AT);

    assertThat(view.standing()).isEqualTo(Standing.NEWEST);
  }

  @Test
  void aNewStampOnTheSameContentOnlyMovesTheBase() {
    Version renamed = new Version(2, 1);
    view.compare(fileAt(renamed), OPENED_AT + 1);

    assertThat(view.standing()).isEqualTo(Standing.NEWEST);
    assertThat(view.base()).isEqualTo(renamed);
  }

  @Test
  void aViewWithChangesStaysTheOneThatThisMountSees() {
    written(view).compare(fileAt(version(2)), OPENED_AT + 1);

    assertThat(view.standing()).isEqualTo(Standing.NEWEST);
    assertThat(view.base()).isEqualTo(version(1));
    assertThat(view.equalsBase()).isFalse();
  }

  @Test
  void aPublishMakesASupersededViewTheNewest() {
    written(view).supersede();
    assertThat(view.standing()).isEqualTo(Standing.SUPERSEDED);

    view.published(version(2), 20, Standing.NEWEST);

    assertThat(view.standing()).isEqualTo(Standing.NEWEST);
    assertThat(view.base()).isEqualTo(version(2));
    assertThat(view.equalsBase()).isTrue();
  }

  @Test
  void theFactsOfAPublishsOwnReplyCanSupersedeItButEarlierOnesCannot() {
    written(view).published(version(2), 20, Standing.NEWEST);

    view.compare(fileAt(version(1)), 19);
    assertThat(view.standing()).isEqualTo(Standing.NEWEST);

    view.compare(fileAt(version(3)), 20);
    assertThat(view.standing()).isEqualTo(Standing.SUPERSEDED);
  }

  @Test
  void aDivergedViewEqualsNoVersionWhateverIsHeardLater() {
    written(view).published(version(2), 20, Standing.DIVERGED);
    view.compare(fileAt(version(3)), 21);
    view.supersede();

    assertThat(view.standing()).isEqualTo(Standing.DIVERGED);
    assertThat(view.base()).isEqualTo(version(1));
    assertThat(view.isDirty()).isFalse();
    assertThat(view.equalsBase()).isFalse();
  }

  @Test
  void advancingMakesAViewTheNewestAsOfThatMoment() {
    view.supersede();
    view.advanced(fileAt(version(3)), 30);
    view.compare(fileAt(version(2)), 20);

    assertThat(view.standing()).isEqualTo(Standing.NEWEST);
    assertThat(view.base()).isEqualTo(version(3));
  }

  @Test
  void nothingUndoesAFailure() {
    assertThat(view.fail(FAILURE)).isTrue();

    List<Runnable> events =
        List.of(
            () -> view.compare(fileAt(version(2)), 20),
            view::supersede,
            () -> written(view).published(version(3), 30, Standing.NEWEST),
            () -> view.advanced(fileAt(version(4)), 40));
    for (Runnable event : events) {
      event.run();
      assertThat(view.standing()).isEqualTo(Standing.FAILED);
      assertThat(view.equalsBase()).isFalse();
    }
  }

  @Test
  void theFirstFailureIsTheOneReported() {
    view.fail(FAILURE);

    assertThat(view.fail(new FsException(Errno.ENOSPC, "a later failure"))).isFalse();
    assertThat(view.failure()).isSameAs(FAILURE);
  }
}
