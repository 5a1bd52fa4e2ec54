package dev.larder.it.semantics;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Topology;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** The two-mount suite for a further set-up, with its slowest tests left to long runs. */
public abstract class QuickTwoMountSuite extends TwoMountSuite {
  /** Starts the two mounts, on servers with at least these settings. */
  protected abstract Topology start(Rig rig, Launch server);

  @Override
  final Topology start(Rig rig) {
    // With a short lease, a busy machine could cost a mount its locks, or a server its turn.
    return start(rig, Launch.DEFAULT);
  }

  @Test
  @Tag("long")
  @Override
  public void thousandRoundsShowNoStaleRead() {
    super.thousandRoundsShowNoStaleRead();
  }

  @Test
  @Tag("long")
  @Override
  public void aDeadMountsLockLapsesAndItsWritesAreNeverPublished() {
    super.aDeadMountsLockLapsesAndItsWritesAreNeverPublished();
  }

  @Test
  @Tag("long")
  @Override
  public void aWaitingLockCanBeInterrupted() {
    super.aWaitingLockCanBeInterrupted();
  }

  @Test
  @Tag("long")
  @Override
  public void shellRedirectionNeverShowsAnEmptyFile() {
    super.shellRedirectionNeverShowsAnEmptyFile();
  }

  @Test
  @Tag("long")
  @Override
  public void bothMountsCreateInOneDirectoryAtOnce() {
    super.bothMountsCreateInOneDirectoryAtOnce();
  }

  @Test
  @Tag("long")
  @Override
  public void aCounterUnderALockLosesNoUpdate() {
    super.aCounterUnderALockLosesNoUpdate();
  }

  @Test
  @Tag("long")
  @Override
  public void sqliteWritersOnTwoMountsLoseNoUpdate() {
    super.sqliteWritersOnTwoMountsLoseNoUpdate();
  }

  @Test
  @Tag("long")
  @Override
  public void replacingByRenameNeverShowsAMissingFile() {
    super.replacingByRenameNeverShowsAMissingFile();
  }

  @Test
  @Tag("long")
  @Override
  public void exclusiveCreateHasOneWinner() {
    super.exclusiveCreateHasOneWinner();
  }

  @Test
  @Tag("long")
  @Override
  public void manyWaitersDoNotStarveTheMount() {
    super.manyWaitersDoNotStarveTheMount();
  }
}
